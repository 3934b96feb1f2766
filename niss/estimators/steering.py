"""The route to rare events: find where an event happens, and fit a Proposal to it.

Subset simulation (Au and Beck, 2001) walks a cloud of samples into the event. A Gaussian mixture
fitted to the cloud is then refitted once to weighted samples, as in the cross-entropy method.
Estimates come from later samples of that mixture alone, so a poor fit costs variance, not bias.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from niss._types import Array
from niss.estimators.proposal import Proposal
from niss.quantities import FailureProbability, Quantile, Quantity

Observer = Callable[[Array, Array], Array]
"""Takes samples `(k, n, r)` or `(n, r)` and epistemic points `(k, p)`; returns `y`, `(k, n)`."""

_CLOUD = 500
_KEPT = 100
_MOVES = 3
_LEVELS = 30  # Reaches (_KEPT / _CLOUD) ** 30, about 1e-21.
_REFIT_SAMPLES = 2048
_COMPONENTS = 10


def steer(
    observe: Observer, quantity: Quantity, points: Array, dimension: int, rng: np.random.Generator
) -> list[Proposal]:
    """One Proposal for each epistemic point, suited to estimating `quantity` there."""
    if not isinstance(quantity, FailureProbability | Quantile):
        return [Proposal.plain(dimension)] * len(points)
    side, tail = (quantity._side, quantity._tail) if isinstance(quantity, Quantile) else (1, None)

    def score(u: Array, at: Array) -> Array:
        return side * observe(u, at)

    clouds, levels, reached = _descend(score, points, dimension, tail, rng)
    proposals = []
    for point, cloud, level, arrived in zip(points, clouds, levels, reached, strict=True):
        if not arrived:
            proposals.append(_defended(_fit(cloud, np.ones(len(cloud)), rng), 0.25))
            continue
        proposal = _defended(_fit(cloud, np.ones(len(cloud)), rng), 0.6)
        u = proposal.draw(_REFIT_SAMPLES, rng)
        inside = u[score(u, point[None])[0] <= level]
        if len(inside) >= _KEPT:
            proposal = _defended(_fit(inside, proposal.weights(inside), rng), 0.8)
        proposals.append(proposal)
    return proposals


def _defended(fitted: Proposal, share: float) -> Proposal:
    """Add the plain density, which bounds the weights, and a wide one, for regions missed."""
    dimension, rest = fitted.centres.shape[1], (1 - share) / 2
    radius = min(float(np.linalg.norm(fitted.centres, axis=1).min()), 6.0)
    parts = [fitted, Proposal.plain(dimension), Proposal.wide(dimension, radius)]
    return Proposal.mix(parts, [share, rest, rest])


def _descend(
    score: Observer, points: Array, dimension: int, tail: float | None, rng: np.random.Generator
) -> tuple[list[Array], Array, Array]:
    """Subset simulation at all points at once, down to a score of 0 or a probability of `tail`.

    Returns the samples below each last level, those levels, and whether the goal was reached.
    """
    count = len(points)
    u = rng.standard_normal((count, _CLOUD, dimension))
    scores = score(u, points)
    probability, step = np.ones(count), np.full(count, 0.6)
    levels, active = np.zeros(count), np.ones(count, dtype=bool)
    for _ in range(_LEVELS):
        for row in np.flatnonzero(active):
            ordered = np.sort(scores[row])
            if tail is None and ordered[_KEPT] < 0:
                levels[row], active[row] = 0.0, False
                continue
            if tail is not None and probability[row] * _KEPT / _CLOUD <= tail:
                rank = min(int(_CLOUD * tail / probability[row]), _CLOUD - 1)
                levels[row], active[row] = ordered[max(rank, _KEPT)], False
                continue
            # Stepping strictly below the quantile gets a cloud off a plateau.
            lower = ordered[ordered < ordered[_KEPT]]
            levels[row] = lower[-1] if len(lower) else ordered[0]
            seeds = np.flatnonzero(scores[row] <= levels[row])
            probability[row] *= len(seeds) / _CLOUD
            copies = np.resize(rng.permutation(seeds), _CLOUD)
            u[row], scores[row] = u[row, copies], scores[row, copies]
        if not active.any():
            break
        for _ in range(_MOVES):
            # A Crank-Nicolson move keeps the normal density, so the level alone decides on it.
            size, current = step[active, None, None], u[active]
            moved = np.sqrt(1 - size**2) * current + size * rng.standard_normal(current.shape)
            moved_scores = score(moved, points[active])
            accepted = moved_scores <= levels[active, None]
            u[active] = np.where(accepted[..., None], moved, current)
            scores[active] = np.where(accepted, moved_scores, scores[active])
            step[active] = np.clip(step[active] * np.exp(accepted.mean(axis=1) - 0.4), 1e-4, 1)
    return [u[row, scores[row] <= levels[row]] for row in range(count)], levels, ~active


def _fit(u: Array, weights: Array, rng: np.random.Generator) -> Proposal:
    """A mixture of unit Gaussians fitted to weighted samples by expectation-maximisation."""
    weights = weights / weights.sum()
    centres = u[[rng.choice(len(u), p=weights)]]
    for _ in range(_COMPONENTS - 1):
        # A high power of the distance seeds small, far regions, which k-means++ often skips.
        pull = np.sqrt(weights) * cdist(u, centres, "sqeuclidean").min(axis=1) ** 2
        if pull.sum() > 0:
            centres = np.vstack([centres, u[rng.choice(len(u), p=pull / pull.sum())]])
    masses = np.ones(len(centres))
    for _ in range(6):
        logs = u @ centres.T - 0.5 * np.sum(centres**2, axis=1) + np.log(masses)
        membership = softmax(logs, axis=1) * weights[:, None]
        membership = membership[:, membership.sum(axis=0) > 1e-9]
        masses = membership.sum(axis=0)
        centres = membership.T @ u / masses[:, None]
    centres, masses = _merged(centres, masses, np.sum(membership**2, axis=0))
    # Minor regions get more than their share: at other parameter values they may lead.
    return Proposal(centres, np.ones(len(centres)), np.sqrt(masses) / np.sqrt(masses).sum())


def _merged(centres: Array, masses: Array, squares: Array) -> tuple[Array, Array]:
    """Join centres that differ by little more than their sampling noise."""
    while len(centres) > 1:
        noise = centres.shape[1] * squares / masses**2
        gaps = cdist(centres, centres, "sqeuclidean") / (1 + 2 * np.add.outer(noise, noise))
        np.fill_diagonal(gaps, np.inf)
        i, j = np.unravel_index(gaps.argmin(), gaps.shape)
        if gaps[i, j] > 1:
            break
        centres[i] = np.average(centres[[i, j]], axis=0, weights=masses[[i, j]])
        masses[i] += masses[j]
        squares[i] += squares[j]
        centres, masses, squares = (np.delete(a, j, axis=0) for a in (centres, masses, squares))
    return centres, masses
