"""Predicting one output of a Gaussian process from plain arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from surrogates._base import Array
from surrogates._gp_fitting import SMOOTHNESS, Hyperparameters, nugget
from surrogates._graph import row_sums, safe_root

# Kernel entries worked on at a time, so that they stay in the processor's cache.
_BLOCK_ENTRIES = 2**15


@dataclass(frozen=True)
class Prior:
    """The covariance of any points with the `centres`: the training rows, or inducing points."""

    hyper: Hyperparameters
    trend: str
    centres: Array

    def covariance(self, x: Array) -> Array:
        trend = self.hyper.trend * self.basis(x) @ self.basis(self.centres).T
        return self.hyper.signal * self.correlation(x) + trend

    def variance(self, basis: Array) -> Array:
        return self.hyper.signal + self.hyper.trend * np.einsum("ij,ij->i", basis, basis)

    def basis(self, x: Array) -> Array:
        slopes = x.shape[1] if self.trend == "linear" else 0
        basis = np.ones((len(x), slopes + 1))
        basis[:, 1:] = x[:, :slopes]
        return basis

    def correlation(self, x: Array) -> Array:
        # Rows [z, |z|², 1] times columns [-2c, 1, |c|²] are squared distances.
        rows = np.ones((len(x), x.shape[1] + 2))
        z = np.multiply(x, self._stretch, out=rows[:, :-2])
        rows[:, -2] = np.einsum("ij,ij->i", z, z)
        squared = rows @ self._columns
        if self.hyper.kernel == "rbf":
            return _decay(squared)
        distance = np.sqrt(np.abs(squared, out=squared))
        if self.hyper.kernel == "matern52":
            squared *= 1 / 3
            squared += distance
        else:
            squared[:] = distance
        squared += 1
        squared *= _decay(distance)
        return squared

    def correlation_formula(self, x: Any) -> Any:
        """`correlation` without the work in place that makes it fast."""
        z = x * self._stretch
        squared = z @ self._columns[:-2] + row_sums(z * z) + self._columns[-1]
        if self.hyper.kernel == "rbf":
            return np.exp(-squared)
        distance = safe_root(squared)
        factor = distance + squared / 3 if self.hyper.kernel == "matern52" else distance
        return (factor + 1) * np.exp(-distance)

    def inverse_root(self, noise: float) -> tuple[Array, float]:
        """The inverse Cholesky factor of the centres' covariance, and the noise that it needed."""
        covariance, identity = self.covariance(self.centres), np.eye(len(self.centres))
        noise += nugget(self.hyper.signal, self.hyper.trend, self.centres.shape[1])
        for _ in range(8):
            try:
                root = cholesky(covariance + noise * identity, lower=True)
                return solve_triangular(root, identity, lower=True), noise
            except LinAlgError:
                noise *= 10
        raise LinAlgError("the training covariance cannot be factorised; set noise= above zero")

    @cached_property
    def _stretch(self) -> Array:
        kernel = self.hyper.kernel
        return np.sqrt(0.5 if kernel == "rbf" else 2 * SMOOTHNESS[kernel]) / self.hyper.lengths

    @cached_property
    def _columns(self) -> Array:
        z = self.centres * self._stretch
        return np.vstack([-2 * z.T, np.ones(len(z)), np.sum(z**2, axis=1)])


@dataclass(frozen=True)
class Posterior:
    """An exact or sparse posterior, on standardised inputs and outputs.

    With k the prior covariance with the centres, the mean is k·weights and the data explain
    |k·root|² of the variance. Both are kept apart for the kernel and the trend.
    """

    prior: Prior
    kernel_weights: Array
    trend_weights: Array
    kernel_root: Array
    trend_root: Array
    noise: float

    @classmethod
    def of(cls, prior: Prior, weights: Array, root: Array, noise: float) -> "Posterior":
        signal, trend = prior.hyper.signal, prior.hyper.trend * prior.basis(prior.centres).T
        kernel_root = np.ascontiguousarray(signal * root)
        return cls(prior, signal * weights, trend @ weights, kernel_root, trend @ root, noise)

    @property
    def hyper(self) -> Hyperparameters:
        return self.prior.hyper

    @property
    def block_rows(self) -> int:
        return max(_BLOCK_ENTRIES // len(self.kernel_weights), 64)

    def mean(self, x: Array) -> Array:
        return self._mean(self.prior.correlation(x), self.prior.basis(x))

    def mean_and_variance(self, x: Array) -> tuple[Array, Array]:
        correlation, basis = self.prior.correlation(x), self.prior.basis(x)
        explained = self._explained(correlation, basis)
        variance = self.prior.variance(basis) - np.einsum("ij,ij->i", explained, explained)
        return self._mean(correlation, basis), np.maximum(variance, 0) + self.noise

    def covariance(self, x: Array) -> Array:
        explained = self._explained(self.prior.correlation(x), self.prior.basis(x))
        covariance = Prior(self.hyper, self.prior.trend, x).covariance(x) - explained @ explained.T
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0) + self.noise)
        return covariance

    def formula(self, x: Any) -> tuple[Any, Any]:
        """The mean and deviation, each `(n, 1)`."""
        correlation = self.prior.correlation_formula(x)
        mean = correlation @ self.kernel_weights[:, None] + self.trend_weights[0]
        explained = correlation @ self.kernel_root + self.trend_root[0]
        variance = self.hyper.signal + self.hyper.trend
        if self.prior.trend == "linear":
            mean = mean + x @ self.trend_weights[1:, None]
            explained = explained + x @ self.trend_root[1:]
            variance = variance + self.hyper.trend * row_sums(x * x)
        variance = np.maximum(variance - row_sums(explained * explained), 0)
        return mean, np.sqrt(variance + self.noise)

    def _mean(self, correlation: Array, basis: Array) -> Array:
        return correlation @ self.kernel_weights + basis @ self.trend_weights

    def _explained(self, correlation: Array, basis: Array) -> Array:
        return correlation @ self.kernel_root + basis @ self.trend_root


def exact_posterior(
    x: Array, y: Array, trend: str, hyper: Hyperparameters
) -> tuple[Posterior, Array]:
    """The posterior, and each row predicted from the others at the same hyperparameters."""
    prior = Prior(hyper, trend, x)
    inverse_root, noise = prior.inverse_root(hyper.noise)
    weights = inverse_root.T @ (inverse_root @ y)
    # Dubrule's (1983) leave-one-out identity.
    held_out = y - weights / np.sum(inverse_root**2, axis=0)
    return Posterior.of(prior, weights, inverse_root.T, noise), held_out


def _decay(values: Array) -> Array:
    """exp(-values), in place. Torch's float64 exp is vectorised where NumPy's is not."""
    torch.from_numpy(np.negative(values, out=values)).exp_()
    return values
