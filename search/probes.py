"""Runs in the tails that a surrogate calls safe, and whether any run contradicts it."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from niss._types import Array
from niss.problem import Problem
from search.pool import Pool, Prediction, predict

# A probe lies where a flat limit state would add this share to the probability.
_SHARE_THAT_MATTERS = 0.05
_RADIUS_WITHOUT_EVENT = 5.0
_DIRECTIONS = 256
_RUNS_NEAR_ENOUGH = 1.0
_ERRORS_THAT_SURPRISE = 4.0


def choose_probes(
    emulated: Problem, pool: Pool, count: int, known: Array, rng: np.random.Generator
) -> Array:
    """`count` inputs far from the `known` runs, from the surrogate's event and from each other.

    One lies opposite the event, where a symmetric model hides a second failure mode. Without an
    event it lies where the surrogate comes closest to one.
    """
    joint, gap = emulated._joint, pool.gap(pool.y)
    event = np.flatnonzero(gap < 0)
    if len(event):
        radius, lead = -ndtri(_SHARE_THAT_MATTERS * pool.tail), -pool.weights[event] @ pool.u[event]
    else:
        radius, lead = _RADIUS_WITHOUT_EVENT, pool.u[gap.argmin()]
    axes = np.eye(joint.dimension)
    u = np.vstack([lead, axes, -axes, rng.standard_normal((_DIRECTIONS, joint.dimension))])
    u *= radius / np.maximum(np.linalg.norm(u, axis=1, keepdims=True), 1e-300)
    x = joint.from_normal(u, pool.point[None])[0]

    centre = np.average(pool.x, axis=0, weights=pool.weights)
    unit = np.sqrt(np.average((pool.x - centre) ** 2, axis=0, weights=pool.weights))
    # Interval inputs do not vary at one epistemic point; the runs show their range.
    unit = np.where(np.ptp(pool.x, axis=0) > 0, unit, np.ptp(np.vstack([known, x]), axis=0) / 4)
    unit[unit == 0] = 1
    seen = np.vstack([known, pool.x[event[:_DIRECTIONS]]])
    distance = cdist(x / unit, seen / unit).min(axis=1, initial=1e6)
    if len(event):
        distance[pool.gap(predict(emulated, pool.quantity, x).y) < 0] = 0
    chosen: list[int] = []
    for _ in range(count):
        row = 0 if distance[0] > _RUNS_NEAR_ENOUGH else int(distance.argmax())
        if distance[row] < 1e-6:
            break
        chosen.append(row)
        distance = np.minimum(distance, cdist(x / unit, x[[row]] / unit)[:, 0])
    return x[chosen]


def contradictions(pool: Pool, predicted: Prediction, truth: Array, typical: float) -> Array:
    """Which runs lose over half of their predicted distance from the limit state, by surprise.

    A surprise is far beyond both the surrogate's own deviation and its `typical` error at the
    limit state. Smaller errors are already part of the interval.
    """
    expected = pool.gap(predicted.y)
    lost = np.where(expected < 0, -1, 1) * (expected - pool.gap(truth))
    surprising = lost > _ERRORS_THAT_SURPRISE * np.maximum(typical, predicted.deviation)
    return surprising & (lost > np.abs(expected) / 2)
