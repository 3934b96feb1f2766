"""Scikit-learn regressors that scale their own data, ways to check them, and their export."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from surrogates._base import SurrogateWarning as SurrogateWarning
    from surrogates.c_export import to_c as to_c
    from surrogates.comparison import compare as compare
    from surrogates.conformal import ConformalRegressor as ConformalRegressor
    from surrogates.extrapolation import outside_training_data as outside_training_data
    from surrogates.gaussian_process import GaussianProcess as GaussianProcess
    from surrogates.interval_predictor import IntervalPredictor as IntervalPredictor
    from surrogates.neural_network import NeuralNetwork as NeuralNetwork
    from surrogates.onnx_export import to_onnx as to_onnx
    from surrogates.polynomial_chaos import PolynomialChaos as PolynomialChaos
    from surrogates.storage import load as load
    from surrogates.storage import save as save
    from surrogates.torch_export import to_torch as to_torch

# Imported when asked for: several load torch, which a small Gaussian process does not need.
_MODULES = {
    "ConformalRegressor": "conformal",
    "GaussianProcess": "gaussian_process",
    "IntervalPredictor": "interval_predictor",
    "NeuralNetwork": "neural_network",
    "PolynomialChaos": "polynomial_chaos",
    "SurrogateWarning": "_base",
    "compare": "comparison",
    "load": "storage",
    "outside_training_data": "extrapolation",
    "save": "storage",
    "to_c": "c_export",
    "to_onnx": "onnx_export",
    "to_torch": "torch_export",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'surrogates' has no attribute {name!r}")
    return getattr(import_module(f"surrogates.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
