"""Choosing a Gaussian process's hyperparameters with GPyTorch."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import gpytorch
import numpy as np
import torch
from gpytorch import kernels
from linear_operator import to_linear_operator
from linear_operator.utils.errors import NanError, NotPSDError
from scipy.optimize import minimize

from surrogates._base import Array, some_rows
from surrogates._threads import threads_for

SMOOTHNESS = {"matern32": 1.5, "matern52": 2.5, "rbf": np.inf}
TRENDS = ("constant", "linear")

# A share of the prior variance added to the diagonal, so that repeated rows can be factorised.
_NUGGET = 1e-11
_LENGTH_BOUNDS = (2e-2, 1e4)
_SIGNAL_BOUNDS = (1e-9, 1e5)
_TREND_BOUNDS = (1e-6, 1e2)
_NOISE_BOUNDS = (1e-13, 2.0)
_LEAST_SPARSE_NOISE = 1e-9
_LOG_LENGTH_PRIOR_STD = 2.0
# Log-likelihood that a factor of e in the noise must earn: simulators seldom have any.
_NOISE_PENALTY = 0.25
# Each step costs rows³, so large data are searched in stages, on this many of their rows.
_ROWS_FOR_EVERY_START = 400
_ROWS_FOR_SCREENING = 250
_ROWS_FOR_POLISHING = 1000
# A fit to few rows that calls this share of the variance noise may have missed a fine structure.
_SUSPECT_NOISE = 0.3


@dataclass(frozen=True)
class Hyperparameters:
    """A kernel, its length scales, and the variances of signal, trend coefficients and noise."""

    kernel: str
    lengths: Array
    signal: float
    trend: float
    noise: float

    def logs(self) -> Array:
        return np.log(np.r_[self.lengths, self.signal, self.trend, max(self.noise, 1e-300)])

    @classmethod
    def from_logs(cls, kernel: str, logs: Array) -> "Hyperparameters":
        return cls(kernel, np.exp(logs[:-3]), *np.exp(logs[-3:]).tolist())


def nugget(signal: Any, trend: Any, inputs: int) -> Any:
    return _NUGGET * (signal + trend * (inputs + 1))


def cold_starts(kernel: str, inputs: int) -> list[Hyperparameters]:
    """A smooth, a rough and a noisy explanation of the data."""
    lengths = np.full(inputs, np.sqrt(inputs))
    return [
        Hyperparameters(kernel, 3 * lengths, 1.0, 0.3, 1e-8),
        Hyperparameters(kernel, 0.7 * lengths, 1.0, 0.1, 1e-8),
        Hyperparameters(kernel, lengths, 0.5, 0.1, 0.05),
    ]


def _logged() -> gpytorch.constraints.Positive:
    return gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)


class _SignalAndTrend(kernels.Kernel):
    """A stationary kernel plus a trend whose coefficients are integrated out."""

    def __init__(self, inputs: int, kernel: str, trend: str) -> None:
        super().__init__()
        shape = {"ard_num_dims": inputs, "lengthscale_constraint": _logged()}
        correlation = (
            kernels.RBFKernel(**shape)
            if kernel == "rbf"
            else kernels.MaternKernel(nu=SMOOTHNESS[kernel], **shape)
        )
        self.signal = kernels.ScaleKernel(correlation, outputscale_constraint=_logged())
        self.trend = kernels.LinearKernel(variance_constraint=_logged())
        self._slopes = inputs if trend == "linear" else 0

    def forward(self, x1: torch.Tensor, x2: torch.Tensor, diag: bool = False, **_: Any) -> Any:
        is_square = torch.equal(x1, x2)
        jitter = nugget(self.signal.outputscale, self.trend.variance[0], x1.shape[1])
        basis = self._basis(x1)
        if diag:
            return self.signal.outputscale + self.trend.variance[0] * (basis**2).sum(dim=1) + jitter
        covariance = self.signal.forward(x1, x2)
        trend = self.trend.forward(basis, basis if is_square else self._basis(x2))
        covariance = covariance + trend.to_dense()
        return covariance + torch.diag(jitter * basis[:, 0]) if is_square else covariance

    def _basis(self, x: torch.Tensor) -> torch.Tensor:
        return torch.cat([torch.ones_like(x[:, :1]), x[:, : self._slopes]], dim=1).detach()


class Model(gpytorch.models.ExactGP):
    """GPyTorch's exact model or, given inducing points, its sparse variational one (SGPR)."""

    def __init__(
        self, x: Array, y: Array, kernel: str, trend: str, inducing: Array | None = None
    ) -> None:
        likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=_logged())
        super().__init__(torch.tensor(x), torch.tensor(y), likelihood)
        self.kernel = prior = _SignalAndTrend(x.shape[1], kernel, trend)
        self._is_sparse = inducing is not None
        if self._is_sparse:
            self.kernel = kernels.InducingPointKernel(prior, torch.tensor(inducing), likelihood)
            self.kernel.inducing_points.requires_grad_(False)
        self.double()
        self.logs = [
            prior.signal.base_kernel.raw_lengthscale,
            prior.signal.raw_outputscale,
            prior.trend.raw_variance,
            likelihood.noise_covar.raw_noise,
        ]

    def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        covariance = to_linear_operator(self.kernel.forward(x, x))
        return gpytorch.distributions.MultivariateNormal(torch.zeros_like(x[:, 0]), covariance)

    def log_likelihood(self, logs: Array) -> torch.Tensor:
        """At the logarithms of the hyperparameters. A sparse model gives its lower bound."""
        torch.nn.utils.vector_to_parameters(torch.tensor(logs), self.logs)
        # "Fast" means Woodbury's exact identity if sparse, but otherwise random approximations.
        with gpytorch.settings.fast_computations(False, log_prob=self._is_sparse, solves=False):
            prior = self.likelihood(self.forward(self.train_inputs[0]))
            total = prior.log_prob(self.train_targets)
        if self._is_sparse:
            total = total + sum(term.loss() for term in self.added_loss_terms())
        return total


def fit_hyperparameters(
    x: Array,
    y: Array,
    trend: str,
    noise: float | None,
    starts: list[Hyperparameters],
    inducing: Array | None = None,
) -> tuple[float, Hyperparameters]:
    """Maximise the marginal likelihood, under weak priors, from starts that share one kernel.

    `x` and `y` are standardised. `noise` is a variance, or None to estimate it. Returns the lowest
    loss and the values that give it.
    """
    kernel = starts[0].kernel
    model = Model(x, y, kernel, trend, inducing)
    typical_length = np.log(2 * np.sqrt(x.shape[1]))

    def loss(logs: Array) -> tuple[float, Array]:
        try:
            misfit = -model.log_likelihood(logs)
        except (NotPSDError, NanError, torch.linalg.LinAlgError):
            return 1e10, np.zeros_like(logs)
        gradient = torch.cat([g.ravel() for g in torch.autograd.grad(misfit, model.logs)]).numpy()
        surprise = (logs[:-3] - typical_length) / _LOG_LENGTH_PRIOR_STD
        gradient[:-3] += surprise / _LOG_LENGTH_PRIOR_STD
        gradient[-1] += _NOISE_PENALTY
        return misfit.item() + 0.5 * surprise @ surprise + _NOISE_PENALTY * logs[-1], gradient

    options = {"maxfun": 120, "maxls": 8, "ftol": 2e-5, "gtol": 1e-2}
    noise_bounds = _NOISE_BOUNDS if noise is None else (max(noise, _NOISE_BOUNDS[0]),) * 2
    if inducing is not None:
        # What the inducing points miss acts as noise, so a given noise is only the least there is.
        least = max(noise or 0, _LEAST_SPARSE_NOISE)
        noise_bounds = (least, max(least, _NOISE_BOUNDS[1]))
        options |= {"maxfun": 25, "ftol": 2e-4}
    bounds = np.log([*[_LENGTH_BOUNDS] * x.shape[1], _SIGNAL_BOUNDS, _TREND_BOUNDS, noise_bounds])
    with (
        threads_for(len(x)),
        torch.enable_grad(),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", gpytorch.utils.warnings.NumericalWarning)
        results = [
            minimize(
                loss,
                np.clip(start.logs(), *bounds.T),
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                options=options,
            )
            for start in starts
        ]
    best = min(results, key=lambda result: result.fun)
    return float(best.fun), Hyperparameters.from_logs(kernel, best.x)


def fit_in_stages(
    x: Array, y: Array, trend: str, noise: float | None, starts: list[Hyperparameters]
) -> tuple[float, Hyperparameters]:
    """`fit_hyperparameters`, at a cost that stops growing with the rows."""
    if len(x) > _ROWS_FOR_EVERY_START and len(starts) > 1:
        rows = some_rows(len(x), _ROWS_FOR_SCREENING)
        best = fit_hyperparameters(x[rows], y[rows], trend, noise, starts)[1]
        # More rows may reveal noise, but the likelihood is too flat near zero to lead there.
        starts = [replace(best, noise=max(best.noise, 1e-4))]
        if best.noise > _SUSPECT_NOISE or best.lengths.min() < 2 * _LENGTH_BOUNDS[0]:
            starts.append(Hyperparameters(best.kernel, np.full(x.shape[1], 0.2), 1.0, 0.1, 0.01))
    rows = some_rows(len(x), _ROWS_FOR_POLISHING)
    return fit_hyperparameters(x[rows], y[rows], trend, noise, starts)
