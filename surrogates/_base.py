"""What the regressors share: checking and scaling their data."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

Array: TypeAlias = NDArray[Any]


@dataclass(frozen=True)
class Scaling:
    """Centres each column and divides it by its deviation. Constants are restored exactly."""

    offset: Array
    scale: Array
    varies: Array

    @classmethod
    def of(cls, columns: Array) -> "Scaling":
        # Measured from the first row, so that a constant column has a deviation of exactly 0.
        shifted = columns - columns[0]
        spread, offset = shifted.std(axis=0), columns[0] + shifted.mean(axis=0)
        fallback = np.where(offset == 0, 1, np.abs(offset))
        return cls(offset, np.where(spread > 0, spread, fallback), spread > 0)

    def apply(self, columns: Array) -> Array:
        return (columns - self.offset) / self.scale

    def undo(self, columns: Array) -> Array:
        return columns * (self.scale * self.varies) + self.offset


class ScaledRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A regressor that works on standardised float64 inputs and outputs."""

    def _checked_data(self, X: Any, y: Any) -> tuple[Array, Array]:
        X, y = validate_data(
            self, X, y, dtype=np.float64, multi_output=True, y_numeric=True, ensure_min_samples=2
        )
        self._flat_output = y.ndim == 1
        return X, np.asarray(y, dtype=np.float64).reshape(len(X), -1)

    def _checked_inputs(self, X: Any) -> Array:
        check_is_fitted(self, "held_out_predictions_")
        return validate_data(self, X, dtype=np.float64, reset=False)

    def _like_y(self, columns: Array) -> Array:
        return columns[..., 0] if self._flat_output else columns
