"""A weighted sample of a surrogate at one epistemic point, and where the surrogate is in doubt.

Active learning and verification both draw their runs from such a pool.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from niss._types import Array
from niss.estimators.observing import observer
from niss.estimators.proposal import Proposal
from niss.estimators.steering import steer
from niss.models.emulator import Emulator
from niss.models.outputs import Outputs
from niss.problem import Problem
from niss.quantities import Average, FailureProbability, Mean, Quantile, Quantity, Variance

PLAUSIBLE_DEVIATIONS = 2.0
_TINY = 1e-300


@dataclass(frozen=True)
class Prediction:
    """A quantity's scalar `y`, its `deviation`, and the output that `leads` to both."""

    y: Array
    deviation: Array
    leads: Array


def predict(emulated: Problem, quantity: Quantity, x: Array) -> Prediction:
    """Predict at `x`, `(..., d)`. An output that may be the worst adds to the deviation."""
    flat = x.reshape(-1, x.shape[-1])
    if isinstance(emulated.model, Emulator):
        outputs, deviations = emulated.model._run_with_deviation(flat, emulated._joint.names)
    else:
        outputs = emulated._run(flat)
        deviations = np.zeros_like(outputs.values)
    towards_failure = -1 if emulated.failure == "below" else 1
    worse = outputs.values + towards_failure * PLAUSIBLE_DEVIATIONS * deviations
    y = quantity._observe(emulated, outputs)
    reach = np.abs(quantity._observe(emulated, Outputs(worse, outputs.names)) - y)
    columns = np.array(quantity._columns(outputs))
    leads = columns[np.argmax(towards_failure * worse[:, columns], axis=1)]
    return Prediction(*(a.reshape(x.shape[:-1]) for a in (y, reach / PLAUSIBLE_DEVIATIONS, leads)))


@dataclass(frozen=True)
class Pool:
    """Samples `u` and `x` at `point`, with likelihood ratios and the surrogate's predictions."""

    quantity: Quantity
    point: Array
    proposal: Proposal
    u: Array
    x: Array
    weights: Array
    y: Array
    deviation: Array
    leads: Array

    @cached_property
    def value(self) -> float:
        return self.shifted(0.0)

    def shifted(self, shift: float) -> float:
        """The quantity if the model were `shift` above the surrogate everywhere."""
        return self.quantity._value(self.y + shift, self.weights)

    @cached_property
    def side(self) -> float:
        """1 if the smaller side of the limit state, or of the quantile, is at low `y`, else -1."""
        if isinstance(self.quantity, Quantile):
            return self.quantity._side
        return 1.0 if self.value <= 0.5 else -1.0

    def gap(self, y: Array) -> Array:
        """Distance from the limit state, or from the quantile; negative on the smaller side."""
        return self.side * (y - (self.value if isinstance(self.quantity, Quantile) else 0))

    @cached_property
    def tail(self) -> float:
        """The probability of the smaller side."""
        if isinstance(self.quantity, Quantile):
            return self.quantity._tail
        return min(self.value, 1 - self.value)

    def term(self, y: Array) -> Array:
        """The function of `y` whose expectation an Average is."""
        assert isinstance(self.quantity, Average)
        return self.quantity._term(y, self._mean)

    @cached_property
    def doubt(self) -> Array:
        """Each sample's share of the expected error, in the quantity's units, if none cancels."""
        mass = self.weights / len(self.y)
        if isinstance(self.quantity, Average):
            here = self.term(self.y)
            moves = (np.abs(self.term(self.y + s * self.deviation) - here) for s in (-1, 1))
            return mass * sum(moves) / np.sqrt(2 * np.pi)
        with np.errstate(over="ignore"):
            distance = np.abs(self.gap(self.y)) / np.maximum(self.deviation, _TINY)
        misplaced = mass * ndtr(-distance) * (self.deviation > 0)
        if isinstance(self.quantity, FailureProbability):
            return misplaced
        levels = (0.5 - self.side * (0.5 - factor * self.tail) for factor in (0.5, 1.5))
        inner, outer = (Quantile(q)._value(self.y, self.weights) for q in levels)
        # Where the output hardly varies, a quantile is as uncertain as the surrogate itself.
        typical = np.average(self.deviation, weights=self.weights)
        return misplaced * max(abs(outer - inner), typical) / self.tail

    def scale(self, width: float) -> float:
        """What errors are measured against, given the `width` between the two bounds.

        For a probability or a variance, the value. A mean, moment or quantile may be zero or carry
        an offset, so its size is held between a tenth of its scatter and the whole of it.
        """
        if isinstance(self.quantity, FailureProbability | Variance):
            return self.value
        terms = self.term(self.y) if isinstance(self.quantity, Average) else self.y
        scatter = max(np.sqrt(Variance()._value(terms, self.weights)), width)
        return float(np.clip(abs(self.value), scatter / 10, scatter)) or abs(self.value)

    @cached_property
    def _mean(self) -> float:
        return Mean()._value(self.y, self.weights)


def draw_pools(
    emulated: Problem, quantity: Quantity, points: Array, size: int, rng: np.random.Generator
) -> list[Pool]:
    """A pool at each point, covering the surrogate's event and where the event may yet be."""
    joint, pools = emulated._joint, []
    for point, proposal in zip(points, _proposals(emulated, quantity, points, rng), strict=True):
        u = proposal.draw(size, rng)
        x = joint.from_normal(u, point[None])[0]
        found = predict(emulated, quantity, x)
        pools.append(Pool(quantity, point, proposal, u, x, proposal.weights(u), **vars(found)))
    return pools


def _proposals(
    emulated: Problem, quantity: Quantity, points: Array, rng: np.random.Generator
) -> list[Proposal]:
    dimension = emulated._joint.dimension
    if isinstance(quantity, Average):
        return [Proposal.mix([Proposal.plain(dimension), Proposal.wide(dimension, 3)])] * len(
            points
        )
    side = quantity._side if isinstance(quantity, Quantile) else 1

    def at_worst(u: Array, at: Array) -> Array:
        found = predict(emulated, quantity, emulated._joint.from_normal(u, at))
        return found.y - side * PLAUSIBLE_DEVIATIONS * found.deviation

    likely = steer(observer(emulated, quantity), quantity, points, dimension, rng)
    plausible = steer(at_worst, quantity, points, dimension, rng)
    return [Proposal.mix(pair, [0.7, 0.3]) for pair in zip(likely, plausible, strict=True)]
