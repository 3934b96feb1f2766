import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from surrogates import GaussianProcess, NeuralNetwork, PolynomialChaos

# Settings that make the checks' hundred fits quick.
QUICK = [
    GaussianProcess(kernel="rbf", noise=0.3),
    NeuralNetwork(hidden_layer_sizes=(4,), members=2, max_iter=15),
    PolynomialChaos(max_degree=2, resamples=5),
]


@parametrize_with_checks(QUICK)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("regressor", QUICK, ids=repr)
def test_column_names_are_checked(regressor):
    check_dataframe_column_names_consistency(type(regressor).__name__, regressor)


@pytest.mark.parametrize(
    ("regressor", "setting", "poor", "good"),
    [
        (GaussianProcess(kernel="rbf"), "noise", 3.0, 0.01),
        (NeuralNetwork(members=2, random_state=0), "max_iter", 1, 25),
    ],
)
def test_a_grid_search_over_a_pipeline_on_frames(regressor, setting, poor, good):
    X = pd.DataFrame(np.random.default_rng(0).uniform(1, 9, (40, 2)), columns=["a", "b"])
    y = pd.DataFrame({"product": np.log(X["a"] * X["b"]), "square": np.log(X["a"]) ** 2})
    pipeline = make_pipeline(FunctionTransformer(np.log), regressor)
    key = f"{pipeline.steps[-1][0]}__{setting}"
    search = GridSearchCV(pipeline, {key: [poor, good]}, cv=2).fit(X, y)
    assert search.best_params_ == {key: good}
    mean, deviation = pickle.loads(pickle.dumps(search.best_estimator_)).predict(X, return_std=True)
    assert mean.shape == deviation.shape == (40, 2)
    assert search.score(X, y) > 0.95
