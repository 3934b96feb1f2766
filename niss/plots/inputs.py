"""The p-box of one input."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr

from niss._types import Array
from niss.inputs.base import Input, Interval
from niss.inputs.distribution import RandomInput
from niss.inputs.space import EpistemicSpace
from niss.plots.drawing import GREY, axes, label, shade_pbox

_SCORES = np.linspace(-2.8, 2.8, 141)[None]
_PARAMETER_SETS = 256
LEVELS = ndtr(_SCORES[0])


def plot_input(item: Input, ax: Axes | None) -> Axes:
    ax = axes(ax)
    found = quantiles(item, _parameter_sets(item))
    shade_pbox(ax, found.min(axis=0), found.max(axis=0), LEVELS, GREY, "all that is allowed")
    return label(ax, repr(item), "value", "cumulative probability")


def quantiles(item: Input, values: dict[str, Array]) -> Array:
    """The input at each of `LEVELS`, with a row for each parameter set."""
    if isinstance(item, Interval):
        return item._value(values) + np.zeros_like(_SCORES)
    assert isinstance(item, RandomInput)
    return item._from_normal(_SCORES, values)


def _parameter_sets(item: Input) -> dict[str, Array]:
    """The corners and a scatter, since a quantile need not be monotone in a parameter."""
    box = EpistemicSpace(item.parameters)
    scatter = box.sample(_PARAMETER_SETS, np.random.default_rng(0))
    values = {name: scatter[:, [column]] for column, name in enumerate(box.names)}
    if not isinstance(item, RandomInput):
        return {name: np.array(ends)[:, None] for name, ends in item.parameters.items()}
    kept = item._is_feasible(values) if item._may_be_infeasible and values else slice(None)
    return {name: np.vstack([ends, values[name][kept]]) for name, ends in item._corners().items()}
