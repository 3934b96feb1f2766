"""Predicting one output of a Gaussian process from plain arrays."""

import numpy as np
import torch
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from surrogates._base import Array
from surrogates._gp_fitting import SMOOTHNESS, Hyperparameters, nugget

# Kernel entries worked on at a time, so that they stay in the processor's cache.
_BLOCK_ENTRIES = 2**15


class Posterior:
    """Works on standardised inputs and outputs."""

    def __init__(self, x: Array, y: Array, trend: str, hyper: Hyperparameters) -> None:
        self.hyper, kernel = hyper, hyper.kernel
        self._slopes = x.shape[1] if trend == "linear" else 0
        self._stretch = np.sqrt(0.5 if kernel == "rbf" else 2 * SMOOTHNESS[kernel]) / hyper.lengths
        self._centres = self._as_centres(x)
        self._noise = hyper.noise + nugget(hyper.signal, hyper.trend, x.shape[1])
        inverse_root = self._factorise(x)
        weights = inverse_root.T @ (inverse_root @ y)
        basis = self._basis(x)
        self._kernel_weights = hyper.signal * weights
        self._trend_weights = hyper.trend * basis.T @ weights
        self._kernel_root = np.ascontiguousarray(hyper.signal * inverse_root.T)
        self._trend_root = hyper.trend * basis.T @ inverse_root.T
        # Dubrule's (1983) leave-one-out identity, at fixed hyperparameters.
        self.held_out = y - weights / np.sum(inverse_root**2, axis=0)

    @property
    def block_rows(self) -> int:
        return max(_BLOCK_ENTRIES // len(self._kernel_weights), 64)

    def mean(self, x: Array) -> Array:
        return self._mean(self._correlation(x, self._centres), self._basis(x))

    def mean_and_variance(self, x: Array) -> tuple[Array, Array]:
        correlation, basis = self._correlation(x, self._centres), self._basis(x)
        explained = self._explained(correlation, basis)
        prior = self.hyper.signal + self.hyper.trend * np.einsum("ij,ij->i", basis, basis)
        variance = np.maximum(prior - np.einsum("ij,ij->i", explained, explained), 0)
        return self._mean(correlation, basis), variance + self._noise

    def covariance(self, x: Array) -> Array:
        explained = self._explained(self._correlation(x, self._centres), self._basis(x))
        covariance = self._prior(x) - explained @ explained.T
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0) + self._noise)
        return covariance

    def _factorise(self, x: Array) -> Array:
        """The inverse Cholesky factor of the training covariance."""
        prior, identity = self._prior(x), np.eye(len(x))
        for _ in range(8):
            try:
                root = cholesky(prior + self._noise * identity, lower=True)
                return solve_triangular(root, identity, lower=True)
            except LinAlgError:
                self._noise *= 10
        raise LinAlgError("the training covariance cannot be factorised; set noise= above zero")

    def _mean(self, correlation: Array, basis: Array) -> Array:
        return correlation @ self._kernel_weights + basis @ self._trend_weights

    def _explained(self, correlation: Array, basis: Array) -> Array:
        return correlation @ self._kernel_root + basis @ self._trend_root

    def _prior(self, x: Array) -> Array:
        basis, correlation = self._basis(x), self._correlation(x, self._as_centres(x))
        return self.hyper.signal * correlation + self.hyper.trend * basis @ basis.T

    def _basis(self, x: Array) -> Array:
        basis = np.ones((len(x), self._slopes + 1))
        basis[:, 1:] = x[:, : self._slopes]
        return basis

    def _as_centres(self, x: Array) -> Array:
        z = x * self._stretch
        return np.vstack([-2 * z.T, np.ones(len(z)), np.sum(z**2, axis=1)])

    def _correlation(self, x: Array, centres: Array) -> Array:
        # Rows [z, |z|², 1] times columns [-2c, 1, |c|²] are squared distances.
        rows = np.ones((len(x), x.shape[1] + 2))
        z = np.multiply(x, self._stretch, out=rows[:, :-2])
        rows[:, -2] = np.einsum("ij,ij->i", z, z)
        squared = rows @ centres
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


def _decay(values: Array) -> Array:
    """exp(-values), in place. Torch's float64 exp is vectorised where NumPy's is not."""
    torch.from_numpy(np.negative(values, out=values)).exp_()
    return values
