"""Scikit-learn regressors that scale their own data, ways to check them, and their export."""

from surrogates._base import SurrogateWarning
from surrogates.c_export import to_c
from surrogates.comparison import compare
from surrogates.conformal import ConformalRegressor
from surrogates.extrapolation import outside_training_data
from surrogates.gaussian_process import GaussianProcess
from surrogates.interval_predictor import IntervalPredictor
from surrogates.neural_network import NeuralNetwork
from surrogates.onnx_export import to_onnx
from surrogates.polynomial_chaos import PolynomialChaos
from surrogates.storage import load, save
from surrogates.torch_export import to_torch

__all__ = [
    "ConformalRegressor",
    "GaussianProcess",
    "IntervalPredictor",
    "NeuralNetwork",
    "PolynomialChaos",
    "SurrogateWarning",
    "compare",
    "load",
    "outside_training_data",
    "save",
    "to_c",
    "to_onnx",
    "to_torch",
]
