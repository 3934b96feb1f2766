"""Fitted models of every kind, on inputs of 2e11 beside 1e-3 and outputs of 1e8 + x."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from sklearn.base import clone

from surrogates import (
    ConformalRegressor,
    GaussianProcess,
    IntervalPredictor,
    NeuralNetwork,
    PolynomialChaos,
)

UNIT = np.random.default_rng(0).uniform(-1, 1, (260, 3))
X = pd.DataFrame([2e11, 1e-3, 0] + UNIT * [1e10, 1e-4, 1], columns=["E [Pa]", "t", "double"])
Y = pd.DataFrame(
    {"stress": 1e8 + np.sin(2 * UNIT[:, 0]) + UNIT[:, 1] ** 2, "gap": 1e-6 * UNIT.prod(axis=1)}
)


class Residual(torch.nn.Module):
    """Uses everything that ONNX and C can translate."""

    def __init__(self):
        super().__init__()
        nn = torch.nn
        self.first, self.last = nn.Linear(3, 6), nn.Linear(8, 2, bias=False)
        self.gain = nn.Parameter(torch.ones(6))
        steps = [nn.SiLU(), nn.Dropout(), nn.Linear(6, 6), nn.ELU(), nn.LeakyReLU(), nn.Tanh()]
        self.block = nn.Sequential(*steps, nn.Linear(6, 6), nn.ReLU(), nn.Sigmoid())

    def forward(self, x):
        z = self.first(x)
        z = z + 0.5 * self.gain * self.block(z)
        return self.last(torch.cat([z, torch.sin(x[:, 1:])], dim=1))


with torch.random.fork_rng():
    torch.manual_seed(0)
    MODULE = Residual()

MODELS = {
    "matern52": GaussianProcess(kernel="matern52"),
    "matern32": GaussianProcess(kernel="matern32", trend="constant"),
    "rbf": GaussianProcess(kernel="rbf", noise=0),
    "sparse": GaussianProcess(kernel="matern52", max_exact_rows=0, inducing_points=30),
    "warped": GaussianProcess(level=0.0),
    "network": NeuralNetwork(hidden_layer_sizes=(8, 5), max_iter=25, random_state=0),
    "module": NeuralNetwork(module=MODULE, members=2, max_iter=25, random_state=0),
    "chaos": PolynomialChaos(
        distributions=[stats.norm(2e11, 6e9), stats.uniform(9e-4, scale=2e-4), stats.norm()],
        max_degree=5,
        random_state=0,
    ),
    "interval": IntervalPredictor(),
    "conformal": ConformalRegressor(PolynomialChaos(max_degree=3, random_state=0), random_state=0),
}


@pytest.fixture(scope="session")
def fitted():
    """Gives a model by name, fitted once. Tests must leave it as it is."""

    def fit(name):
        steep = Y.assign(gap=1e-8 * np.sinh(6 * UNIT[:, 0] + np.sin(3 * UNIT[:, 1])))
        return clone(MODELS[name]).fit(X[:60], (steep if name == "warped" else Y)[:60])

    return cache(fit)


@pytest.fixture(params=list(MODELS))
def model(request, fitted):
    return fitted(request.param)


@pytest.fixture
def points():
    """Training rows, where distances vanish, and new ones."""
    return X[50:]


@pytest.fixture
def spread():
    return Y.std().to_numpy()


@pytest.fixture
def expected(model, points):
    """Python's results at `points`, by name, in the order in which exports give them."""
    results = {"prediction": model.predict(points)}
    if not isinstance(model, IntervalPredictor):
        results["deviation"] = getattr(model, "regressor_", model).predict(points, True)[1]
    if hasattr(model, "predict_interval"):
        results["lower"], results["upper"] = model.predict_interval(points)
    return results
