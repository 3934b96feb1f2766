"""Running a Problem's model on samples, and reducing each run to the scalar of a Quantity."""

import numpy as np

from niss._types import Array
from niss.errors import ModelError
from niss.estimators.steering import Observer
from niss.problem import Problem
from niss.quantities import Quantity


def observe(problem: Problem, quantity: Quantity, x: Array) -> Array:
    """The quantity's scalar for inputs `x` of shape `(..., d)`."""
    y = quantity._observe(problem, problem._run(x.reshape(-1, x.shape[-1])))
    if np.isnan(y).any():
        raise ModelError(
            f"{np.isnan(y).sum()} of {len(y)} runs failed, and a single estimate cannot allow for "
            'them; on_error="bound" works in find_extremes, for FailureProbability()'
        )
    return y.reshape(x.shape[:-1])


def observer(problem: Problem, quantity: Quantity) -> Observer:
    """The same, as a function of standard normal samples and epistemic points."""
    return lambda u, points: observe(problem, quantity, problem._joint.from_normal(u, points))
