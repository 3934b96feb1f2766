"""The epistemic space: a box of named parameters, less what its constraints rule out."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from scipy.stats import qmc

from niss._types import Array

Constraint = Callable[[Mapping[str, Array]], Array]

_MOST_DRAWS = 2**18
_BISECTIONS = 24


class EpistemicSpace:
    """The interval-valued parameters of a Problem. A point is a row in the order of `names`.

    Attributes:
        names: Such as `"load.mean"`, `"wear"` for an interval input, or `"corr(a, b)"`.
        low, high: The box, each of shape `(p,)`.
    """

    def __init__(
        self, ranges: Mapping[str, tuple[float, float]], constraints: tuple[Constraint, ...] = ()
    ) -> None:
        self.names = tuple(ranges)
        ends = np.array(list(ranges.values()), dtype=float).reshape(-1, 2)
        ends.flags.writeable = False
        self.low, self.high = ends.T
        self._constraints = constraints

    def __len__(self) -> int:
        return len(self.names)

    def contains(self, points: Array) -> Array:
        """Which rows of `points`, shape `(k, p)`, lie in the box and meet every constraint."""
        inside = np.all((points >= self.low) & (points <= self.high), axis=1)
        for constraint in self._constraints:
            if not inside.any():
                break
            met = np.asarray(constraint(dict(zip(self.names, points[inside].T, strict=True))))
            if met.dtype != bool or met.shape != (inside.sum(),):
                raise TypeError(
                    "a constraint must return one True or False for each point, as "
                    f"lambda at: at['a.mean'] <= at['b.mean'] does; it returned {met.dtype} "
                    f"of shape {met.shape}"
                )
            inside[inside] = met
        return inside

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """`count` space-filling points that meet the constraints, shape `(count, p)`."""
        if not self.names:
            return np.empty((count, 0))
        points = self._from_unit(qmc.LatinHypercube(len(self), rng=rng).random(count))
        outside = ~self.contains(points)
        if outside.any():
            known = self._known_points
            points[outside] = known[rng.choice(len(known), outside.sum())]
        return points

    def _sample_corners(self, count: int, rng: np.random.Generator) -> Array:
        """Random corners of the box, moved inward as far as the constraints demand."""
        upper = rng.permuted(np.tile(np.arange(count)[:, None] % 2 == 0, len(self)), axis=0)
        return self._pull_inside(self._from_unit(upper.astype(float)), rng)

    def _pull_inside(self, points: Array, rng: np.random.Generator) -> Array:
        """Move each point that breaks a constraint onto the boundary, towards a valid point."""
        points = np.clip(points, self.low, self.high)
        outside = ~self.contains(points)
        if outside.any():
            bad = points[outside]
            good = self._known_points[rng.choice(len(self._known_points), len(bad))]
            for _ in range(_BISECTIONS):
                middle = (good + bad) / 2
                valid = self.contains(middle)[:, None]
                good, bad = np.where(valid, middle, good), np.where(valid, bad, middle)
            points[outside] = good
        return points

    @cached_property
    def _known_points(self) -> Array:
        """A fixed scatter of valid points, so that rejection sampling is paid for once."""
        sequence = qmc.Sobol(len(self), rng=0)
        found = np.empty((0, len(self)))
        while len(found) < 512 and sequence.num_generated < _MOST_DRAWS:
            points = self._from_unit(sequence.random(4096))
            found = np.vstack([found, points[self.contains(points)]])
        if not len(found):
            raise ValueError(
                f"none of {_MOST_DRAWS} points of the epistemic space meets its constraints; "
                "loosen them or narrow the intervals (an equality cannot be a constraint, and "
                "correlations must form a valid matrix)"
            )
        return found

    def _from_unit(self, unit: Array) -> Array:
        return np.clip(self.low * (1 - unit) + self.high * unit, self.low, self.high)

    def _to_unit(self, points: Array) -> Array:
        return np.clip((points - self.low) / (self.high - self.low), 0, 1)

    def _named(self, point: Array) -> dict[str, float]:
        return dict(zip(self.names, point.tolist(), strict=True))

    def __repr__(self) -> str:
        ranges = zip(self.names, self.low, self.high, strict=True)
        box = ", ".join(f"{name} in [{low:g}, {high:g}]" for name, low, high in ranges)
        return f"EpistemicSpace({box}{'; constrained' if self._constraints else ''})"
