"""Scikit-learn regressors that scale their own data, work in float64 and predict a deviation."""

from surrogates.gaussian_process import GaussianProcess
from surrogates.neural_network import NeuralNetwork

__all__ = ["GaussianProcess", "NeuralNetwork"]
