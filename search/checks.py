"""The ways of checking one extreme on the original model."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from niss._types import Array
from niss.estimators.reweighting import FEWEST_EFFECTIVE_SAMPLES
from niss.quantities import FailureProbability, Quantile, Quantity
from search import residuals
from search.pool import Pool
from search.probes import choose_probes, contradictions
from search.results import Extreme
from search.runs import Runs
from search.verdicts import Finding, inconclusive, judge

FEWEST_RUNS = 4
_PROBE_SHARE = 0.25
_ONE_SIDED_PROBES = 6
_NEIGHBOUR_STEPS = (0.3, 0.01)
_GAIN_THAT_REFUTES = 0.01


@dataclass
class Checker:
    """Checks extremes on the original model.

    Earlier `runs` steer the probes and may contradict the surrogate, but only fresh ones enter an
    estimate. `width` is the distance between the two bounds.
    """

    runs: Runs
    width: float
    rng: np.random.Generator

    def by_residuals(self, extreme: Extreme, pool: Pool, budget: int) -> Finding:
        """Residuals where they decide the estimate, and probes of the tails."""
        quantity, scale = pool.quantity, pool.scale(self.width)
        if scale == 0 or (isinstance(quantity, FailureProbability) and extreme.value in (0, 1)):
            return self._one_sided(extreme, pool, budget)
        probes = self._probes(pool, min(int(_PROBE_SHARE * budget), budget - FEWEST_RUNS))
        plan = residuals.plan(pool, budget - len(probes), self.rng)
        y = self._run(pool, np.vstack([pool.x[plan.rows], plan.companion, probes]))
        truth, at_companion = np.split(y[: len(y) - len(probes)], [len(plan.rows)])
        correction = residuals.correct(pool, plan, truth, at_companion)

        value = float(np.clip(extreme.value + correction.credible_shift, *quantity._limits))
        centre = extreme.value + correction.shift
        reach = np.hypot(correction.reach, extreme._sampling_reach)
        interval = quantity._clipped(
            centre - reach - correction.below, centre + reach + correction.above
        )
        checked = replace(extreme, value=value, interval=interval)
        if finding := self._contradicted(checked, pool, correction.typical_residual):
            return finding
        if plan.is_stepped:
            return inconclusive(checked, "the surrogate is a step function at its limit state")
        if not correction.slope_holds:
            return inconclusive(checked, "the model's slope is not the surrogate's")
        effective = quantity._estimate(pool.y[None], pool.weights[None]).effective_samples
        if effective < FEWEST_EFFECTIVE_SAMPLES:
            return inconclusive(checked, "it rests on too few effective samples")
        return judge(extreme, value, interval, scale)

    def by_monte_carlo(self, extreme: Extreme, pool: Pool, budget: int) -> Finding:
        """Independent runs at the optimum, which owe nothing to the surrogate."""
        y = self._run(pool, pool.inputs(self.rng.standard_normal((budget, pool.u.shape[1]))))
        value, interval = _plain_estimate(pool.quantity, y)
        checked = replace(extreme, value=value, interval=interval)
        if isinstance(pool.quantity, FailureProbability) and value in (0, 1):
            return inconclusive(checked, f"{'every' if value else 'no'} run failed")
        if np.ptp(y) == 0:
            return inconclusive(checked, "every run gave the same output")
        return judge(extreme, value, interval, pool.scale(self.width))

    def without_randomness(self, extreme: Extreme, pool: Pool, sense: int, budget: int) -> Finding:
        """One run gives the value exactly, so the rest try to outdo it, nearby and far away.

        `sense` is -1 for the lower bound, 1 for the upper, and 0 for both at once.
        """
        space, joint, rng = pool.emulated.space, pool.emulated._joint, self.rng
        steps = np.geomspace(*_NEIGHBOUR_STEPS, budget // 3)[:, None] * (space.high - space.low)
        moves = steps * rng.standard_normal(steps.shape)
        nearby = space._pull_inside(pool.point + np.vstack([moves, -moves]), rng)
        points = np.vstack([pool.point, nearby, space.sample(budget, rng)])[:budget]
        points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
        y = self._run(pool, joint.from_normal(pool.u[:1], points)[:, 0])

        points = self.runs.x[:, [joint.names.index(name) for name in space.names]]
        inside = space.contains(points)
        every_y = np.r_[y[0], pool.observe(self.runs.outputs)[inside]]
        value, *values = pool.quantity._estimate(every_y[:, None], np.ones((1, 1))).values.tolist()
        gains = sense * (np.array(values) - value) if sense else np.abs(np.array(values) - value)
        best, scale = int(gains.argmax()), pool.scale(self.width)
        checked = replace(extreme, value=value, interval=(value, value))
        if gains[best] > _GAIN_THAT_REFUTES * scale:
            at = space._named(points[inside][best])
            outdone = replace(checked, value=values[best], interval=(values[best],) * 2, at=at)
            return inconclusive(outdone, "a run outdoes the optimum of the surrogate")
        if isinstance(pool.quantity, FailureProbability) and not (value and self.width):
            reason = f"runs cannot show that {'no value is safe' if value else 'it is exactly 0'}"
            return inconclusive(replace(checked, interval=(0.0, 1.0)), reason, improvable=False)
        return judge(extreme, value, (value, value), scale)

    def _one_sided(self, extreme: Extreme, pool: Pool, budget: int) -> Finding:
        """With no limit state or scatter to measure, runs can refute the surrogate, no more."""
        probes = self._probes(pool, min(budget, _ONE_SIDED_PROBES))
        error = 0.0
        if len(probes):
            error = np.abs(self._run(pool, probes) - pool.predict(probes).y).max()
        if finding := self._contradicted(extreme, pool, 0.0):
            return finding
        reach = max(extreme._sampling_reach, pool.doubt.sum())
        ends = [extreme.value - reach, extreme.value + reach, pool.shifted(-pool.side * error)]
        checked = replace(extreme, interval=pool.quantity._clipped(min(ends), max(ends)))
        reason = f"no run or sample shows how close to {extreme.value:.3g} it is"
        return inconclusive(checked, reason, improvable=False)

    def _contradicted(self, extreme: Extreme, pool: Pool, typical: float) -> Finding | None:
        x, truth = self.runs.x, pool.observe(self.runs.outputs)
        against = x[contradictions(pool, x, truth, typical, pool.scale(self.width))]
        if not len(against):
            return None
        named = zip(pool.emulated.inputs, against[-1], strict=True)
        where = ", ".join(f"{name}={value:.4g}" for name, value in named)
        reason = f"the model contradicts the surrogate at {where}"
        return inconclusive(extreme, reason, discredits=True)

    def _probes(self, pool: Pool, count: int) -> Array:
        return choose_probes(pool, count, self.runs.x, self.rng)

    def _run(self, pool: Pool, x: Array) -> Array:
        return pool.observe(self.runs.run(x))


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
