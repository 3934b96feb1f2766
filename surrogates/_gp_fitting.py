"""Choosing a Gaussian process's hyperparameters with GPyTorch."""

import warnings
from dataclasses import dataclass
from typing import Any

import gpytorch
import numpy as np
import torch
from gpytorch import kernels
from linear_operator import to_linear_operator
from linear_operator.utils.errors import NanError, NotPSDError
from scipy.optimize import minimize

from surrogates._base import Array
from surrogates._threads import threads_for

SMOOTHNESS = {"matern32": 1.5, "matern52": 2.5, "rbf": np.inf}
TRENDS = ("constant", "linear")

# A share of the prior variance added to the diagonal, so that repeated rows can be factorised.
_NUGGET = 1e-11
_LENGTH_BOUNDS = (2e-2, 1e4)
_SIGNAL_BOUNDS = (1e-9, 1e5)
_TREND_BOUNDS = (1e-6, 1e2)
_NOISE_BOUNDS = (1e-13, 2.0)
_LOG_LENGTH_PRIOR_STD = 2.0
# Log-likelihood that a factor of e in the noise must earn: simulators seldom have any.
_NOISE_PENALTY = 0.25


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


class ExactModel(gpytorch.models.ExactGP):
    """A stationary kernel plus a trend whose coefficients are integrated out."""

    def __init__(self, x: Array, y: Array, kernel: str, trend: str) -> None:
        def logged() -> gpytorch.constraints.Positive:
            return gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)

        likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=logged())
        super().__init__(torch.tensor(x), torch.tensor(y), likelihood)
        shape = {"ard_num_dims": x.shape[1], "lengthscale_constraint": logged()}
        correlation = (
            kernels.RBFKernel(**shape)
            if kernel == "rbf"
            else kernels.MaternKernel(nu=SMOOTHNESS[kernel], **shape)
        )
        self.signal = kernels.ScaleKernel(correlation, outputscale_constraint=logged())
        self.trend = kernels.LinearKernel(variance_constraint=logged())
        self._slopes = x.shape[1] if trend == "linear" else 0
        self.double()
        self._logs = [
            correlation.raw_lengthscale,
            self.signal.raw_outputscale,
            self.trend.raw_variance,
            likelihood.noise_covar.raw_noise,
        ]

    def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        ones = torch.ones_like(x[:, :1])
        basis = torch.cat([ones, x[:, : self._slopes]], dim=1)
        jitter = nugget(self.signal.outputscale, self.trend.variance[0], x.shape[1])
        covariance = self.signal.forward(x, x) + self.trend.forward(basis, basis).to_dense()
        return gpytorch.distributions.MultivariateNormal(
            0 * ones[:, 0], to_linear_operator(covariance + torch.diag(jitter * ones[:, 0]))
        )

    def assign(self, logs: Array) -> None:
        torch.nn.utils.vector_to_parameters(torch.tensor(logs), self._logs)


def fit_hyperparameters(
    x: Array, y: Array, trend: str, noise: float | None, starts: list[Hyperparameters]
) -> tuple[float, Hyperparameters]:
    """Maximise the marginal likelihood, under weak priors, from starts that share one kernel.

    `x` and `y` are standardised. `noise` is a variance, or None to estimate it. Returns the lowest
    loss and the values that give it.
    """
    kernel = starts[0].kernel
    model = ExactModel(x, y, kernel, trend)
    inputs, targets = model.train_inputs[0], model.train_targets
    typical_length = np.log(2 * np.sqrt(x.shape[1]))

    def loss(logs: Array) -> tuple[float, Array]:
        model.assign(logs)
        try:
            misfit = -model.likelihood(model.forward(inputs)).log_prob(targets)
        except (NotPSDError, NanError, torch.linalg.LinAlgError):
            return 1e10, np.zeros_like(logs)
        gradient = torch.cat([g.ravel() for g in torch.autograd.grad(misfit, model._logs)]).numpy()
        surprise = (logs[:-3] - typical_length) / _LOG_LENGTH_PRIOR_STD
        gradient[:-3] += surprise / _LOG_LENGTH_PRIOR_STD
        gradient[-1] += _NOISE_PENALTY
        return misfit.item() + 0.5 * surprise @ surprise + _NOISE_PENALTY * logs[-1], gradient

    noise_bounds = _NOISE_BOUNDS if noise is None else (max(noise, _NOISE_BOUNDS[0]),) * 2
    bounds = np.log([*[_LENGTH_BOUNDS] * x.shape[1], _SIGNAL_BOUNDS, _TREND_BOUNDS, noise_bounds])
    with (
        threads_for(len(x)),
        gpytorch.settings.fast_computations(False, False, False),
        torch.enable_grad(),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", gpytorch.utils.warnings.NumericalWarning)
        options = {"maxfun": 120, "maxls": 8, "ftol": 2e-5, "gtol": 1e-2}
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
