"""The inner loop of a Gaussian process's prediction, compiled by Numba.

NumPy passes over each kernel entry ten times. Here an entry stays in registers from its distance
to its share of the mean. Vectors run across points and sums keep their order, so a point's mean
depends on neither its neighbours nor the number of threads.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit, types
from numpy.polynomial import Chebyshev, Polynomial

from surrogates._base import Array

_TILE = 256
_INPUTS_PER_PASS = 3
# Beyond this the kernel is below 1e-115, and products would slow down on subnormal numbers.
_MOST_HALVINGS = 400.0
# Adding this rounds to a whole number, and leaves it in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_LN2 = math.log(2)


def _series() -> tuple[float, ...]:
    """A polynomial for 2^x on [-1/2, 1/2]: Taylor's, economised to degree 11. It errs by 3e-18."""
    taylor = Polynomial([_LN2**power / math.factorial(power) for power in range(16)])
    economised = taylor.convert(kind=Chebyshev, domain=(-0.5, 0.5)).cutdeg(11)
    return tuple(map(float, economised.convert(kind=Polynomial).coef))


_SERIES = _series()
_VECTOR, _MATRIX = (types.Array(types.float64, axes, "C", readonly=True) for axes in (1, 2))
_SIGNATURE = types.void(
    *(_MATRIX, _VECTOR, _VECTOR, _VECTOR, _MATRIX, _VECTOR, _VECTOR, types.float64),
    *(types.float64[::1], types.float64[:, ::1]),
)
# Fused multiply-adds are allowed, but no reordering: that would undo the rounding above.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}


def _compiled(function: Callable[..., None]) -> Callable[..., None]:
    try:
        return njit(_SIGNATURE, cache=True, **_OPTIONS)(function)
    except (RuntimeError, OSError):  # There is nowhere to keep the machine code.
        return njit(_SIGNATURE, **_OPTIONS)(function)


@njit(inline="always", **_OPTIONS)
def _halved(times: float) -> float:
    """2^-times. A call to the C library's exp would keep the loop from being vectorised."""
    rounded = _ROUNDER - times
    x = (_ROUNDER - rounded) - times
    c, x2 = _SERIES, x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2
    fraction = np.float64(low + x4 * (middle + x4 * high))
    exponent = np.float64(rounded).view(np.int64) << 52
    return np.int64(fraction.view(np.int64) + exponent).view(np.float64)


@njit(inline="always", **_OPTIONS)
def _copy(source: Array, target: Array) -> None:
    # Numba's own slice assignment is not vectorised.
    for i in range(len(target)):
        target[i] = source[i]


@_compiled
def fill_mean_and_features(
    X: Array,
    offset: Array,
    scale: Array,
    stretch: Array,
    centres: Array,
    kernel_weights: Array,
    trend_weights: Array,
    smoothness: float,
    mean: Array,
    features: Array,
) -> None:
    """Write the standardised mean at the unscaled rows `X`, `(n, d)`.

    Unless it is empty, `features` `(terms + centres, n)` gets the trend's basis, then the
    correlations with the standardised `centres`.
    """
    inputs, terms, keeps_features = X.shape[1], len(trend_weights), len(features) > 0
    padded = -(-inputs // _INPUTS_PER_PASS) * _INPUTS_PER_PASS
    z, centre = np.zeros((padded, _TILE)), np.zeros(padded)
    squares, distances, values = np.zeros(_TILE), np.zeros(_TILE), np.zeros(_TILE)
    # Distances are counted in halvings, and not in factors of e.
    is_rbf = smoothness == np.inf
    unit = stretch / (math.sqrt(_LN2) if is_rbf else _LN2)
    linear, quadratic = (0.0 if is_rbf else _LN2), (_LN2**2 / 3 if smoothness == 2.5 else 0.0)
    for start in range(0, len(X), _TILE):
        size = min(_TILE, len(X) - start)
        rows, total = X[start : start + size], mean[start : start + size]
        total[:] = trend_weights[0]
        for k in range(inputs):
            x, slope = z[k], trend_weights[k + 1] if terms > 1 else 0.0
            for i in range(size):
                x[i] = rows[i, k]
            for i in range(size):
                x[i] = (x[i] - offset[k]) / scale[k]
                total[i] += slope * x[i]
            if keeps_features and terms > 1:
                _copy(x, features[k + 1, start : start + size])
            for i in range(size):
                x[i] *= unit[k]
        if keeps_features:
            features[0, start : start + size] = 1.0
        # Square roots run one centre ahead, so that the divider works beside the multipliers.
        for j in range(-1, len(centres)):
            for k in range(inputs):
                centre[k] = centres[min(j + 1, len(centres) - 1), k] * unit[k]
            for k in range(0, padded, _INPUTS_PER_PASS):
                z0, z1, z2 = z[k], z[k + 1], z[k + 2]
                c0, c1, c2 = centre[k], centre[k + 1], centre[k + 2]
                for i in range(size):
                    a, b, c = z0[i] - c0, z1[i] - c1, z2[i] - c2
                    squares[i] = (squares[i] if k else 0.0) + a * a + b * b + c * c
            weight = kernel_weights[j] if j >= 0 else 0.0
            for i in range(size):
                r = distances[i]
                distances[i] = min(squares[i] if is_rbf else math.sqrt(squares[i]), _MOST_HALVINGS)
                values[i] = (1 + r * (linear + r * quadratic)) * _halved(r)
                total[i] += weight * values[i]
            if keeps_features and j >= 0:
                _copy(values, features[terms + j, start : start + size])
