"""Type aliases shared by `niss`, `search` and `pbound`."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Parameter: TypeAlias = float | tuple[float, float]
"""A known number, or a pair `(low, high)` when only its range is known."""
Values: TypeAlias = Mapping[str, Array]
"""Values of interval-valued parameters by name, each of shape `(k, 1)`."""
