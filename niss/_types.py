"""Type aliases shared by `niss`, `search` and `pbound`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from niss.inputs.base import Interval

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Parameter: TypeAlias = Union[float, tuple[float, float], "Interval"]
"""A known number, or a pair `(low, high)` when only its range is known, or a `Fuzzy`."""
Values: TypeAlias = Mapping[str, Array]
"""Values of interval-valued parameters by name, each of shape `(k, 1)`."""
