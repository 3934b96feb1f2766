"""Verified reliability bounds for expensive models with partly known inputs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pbound import _siblings  # noqa: F401

# isort: split
from niss import (
    Beta,
    BudgetWarning,
    DegenerateWeightsWarning,
    Distribution,
    Estimates,
    Exponential,
    FailedRunsWarning,
    FailureProbability,
    Gamma,
    GaussianCopula,
    Gumbel,
    InconclusiveWarning,
    Interval,
    LogNormal,
    Mean,
    Model,
    ModelError,
    Moment,
    Normal,
    OneSidedSampleWarning,
    PboundWarning,
    Problem,
    Quantile,
    Response,
    Reweighting,
    Sampling,
    Uniform,
    Variance,
    Weibull,
)
from search import Extreme, Extremes, GeneticSearch, find_extremes, verify

if TYPE_CHECKING:
    from pbound.result import Analysis
    from pbound.study import analyze
    from surrogates import GaussianProcess, NeuralNetwork

# Imported when asked for, since they load torch, scikit-learn or pandas.
_LAZY = {
    "Analysis": "pbound.result",
    "analyze": "pbound.study",
    "GaussianProcess": "surrogates",
    "NeuralNetwork": "surrogates",
}

__all__ = [
    "Analysis",
    "Beta",
    "BudgetWarning",
    "DegenerateWeightsWarning",
    "Distribution",
    "Estimates",
    "Exponential",
    "Extreme",
    "Extremes",
    "FailedRunsWarning",
    "FailureProbability",
    "Gamma",
    "GaussianCopula",
    "GaussianProcess",
    "GeneticSearch",
    "Gumbel",
    "InconclusiveWarning",
    "Interval",
    "LogNormal",
    "Mean",
    "Model",
    "ModelError",
    "Moment",
    "NeuralNetwork",
    "Normal",
    "OneSidedSampleWarning",
    "PboundWarning",
    "Problem",
    "Quantile",
    "Response",
    "Reweighting",
    "Sampling",
    "Uniform",
    "Variance",
    "Weibull",
    "analyze",
    "find_extremes",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'pbound' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__
