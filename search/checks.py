"""The ways of checking one extreme on the original model."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from niss._types import Array
from niss.problem import Problem
from niss.quantities import Average, FailureProbability, Quantile, Quantity
from search import residuals
from search.pool import Pool, predict
from search.probes import choose_probes, contradictions
from search.results import Extreme
from search.verdicts import Finding, inconclusive, judge

_FEWEST_RESIDUALS = 3
FEWEST_RUNS = _FEWEST_RESIDUALS + 1
_PROBE_SHARE = 0.25
_ONE_SIDED_PROBES = 6
_ONE_SIDED = "no run or sample shows how close to {:g} it is"


@dataclass
class Checker:
    """Checks extremes of `quantity`, found on `emulated`, by calling `run`.

    `run` maps inputs `(n, d)` to the quantity's scalar on the original model. `known_x` and
    `known_y` hold every run so far; they steer the probes and may contradict the surrogate, but
    only fresh runs enter an estimate. `width` is the distance between the two bounds.
    """

    emulated: Problem
    quantity: Quantity
    run: Callable[[Array], Array]
    known_x: Array
    known_y: Array
    width: float
    rng: np.random.Generator

    def by_residuals(self, extreme: Extreme, pool: Pool, budget: int) -> Finding:
        """Residuals where they decide the estimate, and probes of the tails."""
        if not self.emulated._joint.random:
            return self._exactly(extreme, pool)
        if _is_one_sided(extreme, pool):
            return self._one_sided(extreme, pool, budget)
        is_average = isinstance(self.quantity, Average)
        probes = self._probes(pool, 0 if is_average else int(_PROBE_SHARE * budget))
        rows, shares = residuals.choose(pool, budget - len(probes), self.rng)
        truth = self._run(np.vstack([pool.x[rows], probes]))[: len(rows)]
        correction = residuals.correct(pool, rows, shares, truth)

        value = float(np.clip(extreme.value + correction.credible_shift, *self.quantity._limits))
        centre = extreme.value + correction.shift
        reach = np.hypot(correction.reach, extreme._sampling_reach)
        interval = self.quantity._clipped(
            centre - reach - correction.below, centre + reach + correction.above
        )
        checked = replace(extreme, value=value, interval=interval)
        if not is_average and (
            finding := self._contradicted(checked, pool, correction.typical_residual)
        ):
            return finding
        if residuals.is_stepped(pool):
            reason = "the surrogate is a step function there, so residuals cannot correct it"
            return inconclusive(checked, reason)
        return judge(extreme, value, interval, pool.scale(self.width))

    def by_monte_carlo(self, extreme: Extreme, pool: Pool, budget: int) -> Finding:
        """Independent runs at the optimum, which owe nothing to the surrogate."""
        joint = self.emulated._joint
        if not joint.random:
            return self._exactly(extreme, pool)
        u = self.rng.standard_normal((budget, joint.dimension))
        value, interval = _plain_estimate(
            self.quantity, self._run(joint.from_normal(u, pool.point[None])[0])
        )
        if isinstance(self.quantity, FailureProbability) and value in (0, 1):
            checked = replace(extreme, value=value, interval=interval)
            return inconclusive(checked, f"{'every' if value else 'no'} run failed")
        return judge(extreme, value, interval, pool.scale(self.width))

    def _exactly(self, extreme: Extreme, pool: Pool) -> Finding:
        """Without random inputs, one run gives the quantity at the optimum."""
        value = self.quantity._value(self._run(pool.x[:1]), np.ones(1))
        if isinstance(self.quantity, FailureProbability) and value == extreme.value == 0:
            reason = "the run there is safe, which says nothing of the rest of the intervals"
            return inconclusive(extreme, reason, improvable=False)
        return judge(extreme, value, (value, value), pool.scale(self.width))

    def _one_sided(self, extreme: Extreme, pool: Pool, budget: int) -> Finding:
        """With no limit state to measure, runs can refute the surrogate but not confirm it."""
        probes = self._probes(pool, min(budget, _ONE_SIDED_PROBES))
        probed = self._run(probes)
        if finding := self._contradicted(extreme, pool, 0.0):
            return finding
        error = 0.0
        if len(probes):
            error = np.abs(probed - predict(self.emulated, self.quantity, probes).y).max()
        reach = max(extreme._sampling_reach, pool.doubt.sum())
        ends = [extreme.value - reach, extreme.value + reach, pool.shifted(-pool.side * error)]
        checked = replace(extreme, interval=self.quantity._clipped(min(ends), max(ends)))
        return inconclusive(checked, _ONE_SIDED.format(round(extreme.value)), improvable=False)

    def _contradicted(self, extreme: Extreme, pool: Pool, typical: float) -> Finding | None:
        predicted = predict(self.emulated, self.quantity, self.known_x)
        against = self.known_x[contradictions(pool, predicted, self.known_y, typical)]
        if not len(against):
            return None
        where = ", ".join(
            f"{n}={v:.4g}" for n, v in zip(self.emulated.inputs, against[-1], strict=True)
        )
        return inconclusive(
            replace(extreme, interval=self.quantity._limits),
            f"the model contradicts the surrogate at {where}",
            discredits=True,
        )

    def _probes(self, pool: Pool, count: int) -> Array:
        if not count:
            return self.known_x[:0]
        return choose_probes(self.emulated, pool, count, self.known_x, self.rng)

    def _run(self, x: Array) -> Array:
        y = self.run(x) if len(x) else np.empty(0)
        self.known_x, self.known_y = np.vstack([self.known_x, x]), np.r_[self.known_y, y]
        return y


def _is_one_sided(extreme: Extreme, pool: Pool) -> bool:
    """Whether the surrogate has no limit state within reach at this extreme."""
    is_probability = isinstance(pool.quantity, FailureProbability)
    return is_probability and (extreme.value in (0, 1) or pool.tail == 0)


def _plain_estimate(quantity: Quantity, y: Array) -> tuple[float, tuple[float, float]]:
    """Exact binomial intervals for a probability or a quantile; Student's for an Average."""
    count = len(y)
    if isinstance(quantity, FailureProbability):
        test = stats.binomtest(int(np.sum(y < 0)), count)
        low, high = test.proportion_ci(method="exact")
        return float(test.statistic), (float(low), float(high))
    found = quantity._estimate(y[None], np.ones((1, count)))
    value = float(found.values[0])
    if isinstance(quantity, Quantile):
        low, high = stats.quantile_test(y, p=quantity.q).confidence_interval()
        return value, (float(np.fmax(low, -np.inf)), float(np.fmin(high, np.inf)))
    reach = stats.t.ppf(0.975, count - 1) * found.errors[0] * np.sqrt(count / (count - 1))
    return value, quantity._clipped(value - reach, value + reach)
