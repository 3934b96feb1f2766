"""Searching a Problem with free p-boxes: focal boxes inside, the epistemic space outside."""

import numpy as np

from niss._types import Array
from niss.estimators.random_sets.estimator import IntervalMonteCarlo
from niss.estimators.random_sets.focal import focal_problem
from niss.estimators.random_sets.shortcuts import Planner, observed
from niss.estimators.response import Estimator, spread_points
from niss.estimators.reweighting import Reweighting
from niss.problem import Problem
from niss.quantities import Quantity
from search.genetic import GeneticSearch
from search.objective import SENSES, Sense
from search.optimum import Optimum, find_optimum

_PILOT_POINTS = 4


def focal_optimum(
    problem: Problem,
    quantity: Quantity,
    estimator: Estimator,
    sense: Sense,
    settings: GeneticSearch,
    rng: np.random.Generator,
    hint: Array | None,
) -> Optimum:
    """One bound. Shortcuts that fail at the optimum are chosen again, and at last dropped."""
    planner = _planner(problem, quantity, estimator, sense)
    points = _pilot_points(problem, rng)
    if hint is not None and problem.space.names:
        points = np.vstack([hint, points[1:]])
    for plan in (planner.climbers, planner.climbers, planner.unplanned):
        climbers = plan(points, rng)
        focal = focal_problem(problem, quantity, climbers, sense)
        found = find_optimum(
            estimator.response(focal, quantity, rng=rng), sense, settings, rng, hint
        )
        is_planned_there = np.all(points == found.point, axis=1).any()
        if is_planned_there or planner.holds(climbers, found.point, rng):
            break
        hint, points = found.point[None], np.vstack([points, found.point])
    return found


def both_bounds(
    problem: Problem,
    quantity: Quantity,
    estimator: Estimator,
    rng: np.random.Generator,
    *,
    pinchable: bool = False,
) -> Problem:
    """A Problem whose extremes over its space are the bounds of `problem`'s free p-boxes too."""
    if not problem._joint.free:
        return problem
    problem = problem._for_output(quantity.output)
    points, climbers = _pilot_points(problem, rng), {}
    for sense in SENSES:
        planner = _planner(problem, quantity, estimator, sense)
        climbers.update(planner.climbers(points, rng, pinches=pinchable))
    return focal_problem(problem, observed(quantity), climbers, None, pinchable=pinchable)


def _planner(problem: Problem, quantity: Quantity, estimator: Estimator, sense: Sense) -> Planner:
    if isinstance(estimator, Reweighting):
        problem._joint._refuse_free()
    if isinstance(estimator, IntervalMonteCarlo):
        return Planner(problem, quantity, sense, estimator._slopes, estimator.scan)
    return Planner(problem, quantity, sense, {})


def _pilot_points(problem: Problem, rng: np.random.Generator) -> Array:
    space = problem.space
    return spread_points(space, _PILOT_POINTS, rng) if space.names else np.empty((1, 0))
