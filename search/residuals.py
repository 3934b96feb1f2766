"""Correcting a surrogate's estimate with a few fresh runs of the original model."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from niss._types import Array
from niss.quantities import Z95, Average, FailureProbability
from search.pool import Pool

# The band around the limit state holds this share of the tail's probability on each side.
_BAND = 0.15
_BAND_ERRORS = 3.0


@dataclass(frozen=True)
class Correction:
    """The mean `shift` of the estimate, its standard `error`, and the 95 % `reach` around it.

    `below` and `above` are further doubt that the runs could not see. `typical_residual` is the
    surrogate's error where it was measured, in the output's units.
    """

    shift: float
    error: float
    reach: float
    below: float
    above: float
    typical_residual: float

    @property
    def credible_shift(self) -> float:
        """The shift, shrunk where it is no larger than its own noise. A clear one stays whole."""
        return (
            self.shift * (self.shift / np.hypot(self.shift, self.error)) ** 2 if self.shift else 0.0
        )


def band(pool: Pool) -> Array:
    """The rows that decide the estimate: those around the limit state, or all for an Average."""
    if isinstance(pool.quantity, Average):
        return np.arange(len(pool.y))
    order = np.argsort(pool.gap(pool.y))
    mass = np.cumsum(pool.weights[order]) / len(order)
    first, last = np.searchsorted(mass, [(1 - _BAND) * pool.tail, (1 + _BAND) * pool.tail])
    return order[first : last + 1]


def is_stepped(pool: Pool) -> bool:
    """Whether the surrogate has plateaus at its limit state, where no shift moves it smoothly."""
    rows = band(pool)
    return not isinstance(pool.quantity, Average) and len(np.unique(pool.y[rows])) < len(rows) / 20


def choose(pool: Pool, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Rows of the pool to run, and their weights, which sum to one.

    Half the chance follows the inputs' density and half the surrogate's doubt as well.
    """
    rows = band(pool)
    density = pool.weights[rows] / pool.weights[rows].sum()
    if isinstance(pool.quantity, Average):
        doubt = pool.doubt if pool.doubt.any() else density * np.sum(pool.u**2, axis=1)
    else:
        doubt = density * pool.deviation[rows]
    chance = (density + doubt / doubt.sum()) / 2 if doubt.any() else density

    # Systematic sampling along the main axis gives separate regions their share of the runs.
    centred = pool.u[rows] - density @ pool.u[rows]
    axis = np.linalg.eigh(centred.T @ (chance[:, None] * centred))[1][:, -1]
    order = np.argsort(centred @ axis)
    marks = (np.arange(count) + rng.random(count)) / count
    chosen = order[np.searchsorted(np.cumsum(chance[order])[:-1], marks)]
    ratios = density[chosen] / chance[chosen]
    return rows[chosen], ratios / ratios.sum()


def correct(pool: Pool, rows: Array, shares: Array, truth: Array) -> Correction:
    """The correction that the model's values `truth` at `rows` call for.

    For an Average the surrogate is a control variate. Otherwise each residual, applied to the whole
    pool, gives one estimate; the correction is their mean.
    """
    y, deviation = pool.y[rows], pool.deviation[rows]

    def effects(residuals: Array) -> Array:
        if isinstance(pool.quantity, Average):
            return pool.term(y + residuals) - pool.term(y)
        return np.array([pool.shifted(residual) for residual in residuals]) - pool.value

    seen, count = effects(truth - y), len(rows)
    shift = float(shares @ seen)
    error = np.linalg.norm(shares * (seen - shift)) * np.sqrt(count / (count - 1))
    # A few residuals can all be small by luck, so the surrogate's own deviation is a floor.
    foreseen = np.linalg.norm(shares * (np.abs(effects(deviation)) + np.abs(effects(-deviation))))
    reach = max(stats.t.ppf(0.975, count - 1) * error, Z95 * foreseen / 2)
    typical = float(np.sqrt(shares @ (truth - y) ** 2))
    if isinstance(pool.quantity, Average):
        return Correction(shift, float(error), float(reach), 0.0, 0.0, typical)

    # Doubt far from the limit state is out of these runs' sight, and is added whole.
    gap = pool.gap(pool.y)
    far = np.abs(gap) > _BAND_ERRORS * max(typical, np.sqrt(shares @ deviation**2))
    sign = pool.side if isinstance(pool.quantity, FailureProbability) else -pool.side
    below, above = (float(pool.doubt[far & (s * sign * gap > 0)].sum()) for s in (-1, 1))
    return Correction(shift, float(error), float(reach), below, above, typical)
