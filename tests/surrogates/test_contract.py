"""What every regressor promises."""

import tracemalloc

import numpy as np
import pytest
import torch
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score

from surrogates import GaussianProcess, NeuralNetwork

X, X_TEST = np.split(np.random.default_rng(0).uniform(-1, 1, (560, 2)), [60])


def smooth(x):
    return np.sin(2 * x[:, 0]) + x[:, 1] ** 2


@pytest.fixture(params=[GaussianProcess(), NeuralNetwork(max_iter=150, random_state=0)], ids=repr)
def regressor(request):
    return clone(request.param)


def test_many_outputs_of_different_sizes(regressor):
    def both(x):
        return np.column_stack([smooth(x), 1e6 * x[:, 0] * x[:, 1]])

    mean, deviation = regressor.fit(X, both(X)).predict(X_TEST, return_std=True)
    assert mean.shape == deviation.shape == (500, 2)
    assert r2_score(both(X_TEST), mean, multioutput="raw_values").min() > 0.995
    assert r2_score(both(X), regressor.held_out_predictions_) > 0.98
    assert np.array_equal(mean, regressor.predict(X_TEST))


@pytest.mark.parametrize("shape", [(60,), (60, 1)])
def test_one_input_and_one_output_keep_their_shapes(regressor, shape):
    regressor.fit(X[:, :1].astype(np.float32), X[:, 0].reshape(shape))
    mean, deviation = regressor.predict(X[:1, :1], return_std=True)
    assert mean.shape == deviation.shape == (1, *shape[1:])
    assert mean.dtype == np.float64
    assert mean.item() == pytest.approx(X[0, 0], abs=0.01)


def test_scales_and_offsets_do_not_matter(regressor):
    def rescaled(x):
        return [2e11, 1e-3] + x * [1e10, 1e-4]

    plain = clone(regressor).fit(X, smooth(X)).predict(X_TEST) - smooth(X_TEST)
    scaled = regressor.fit(rescaled(X), 1e8 + smooth(X)).predict(rescaled(X_TEST)) - 1e8
    assert np.std(scaled - smooth(X_TEST)) < 1.5 * np.std(plain)


@pytest.mark.parametrize("apart", [0, 1e-12])
def test_repeated_rows_are_fitted(regressor, apart):
    x = np.vstack([X, X + apart])
    assert regressor.fit(x, smooth(x)).score(X_TEST, smooth(X_TEST)) > 0.995


def test_constant_columns_and_outputs(regressor):
    x = np.column_stack([X, np.full(len(X), 0.1)])
    assert regressor.fit(x, smooth(x)).score(x, smooth(x)) > 0.995
    regressor.set_params(warm_start=True)
    assert np.all(regressor.fit(x, np.full(len(x), 7.1)).predict(x) == 7.1)
    assert regressor.fit(x, smooth(x)).score(x, smooth(x)) > 0.995


def test_the_deviation_grows_away_from_the_data(regressor):
    regressor.fit(X, smooth(X))
    inside, outside = regressor.predict([[0, 0], [3, 3]], return_std=True)[1]
    assert outside > 10 * inside > 0


def test_a_fit_is_repeatable_and_leaves_torch_as_it_was(regressor):
    state, threads = torch.get_rng_state(), torch.get_num_threads()
    first = regressor.fit(X, smooth(X)).predict(X_TEST)
    with torch.no_grad():
        assert np.array_equal(first, regressor.fit(X, smooth(X)).predict(X_TEST))
    assert torch.equal(state, torch.get_rng_state())
    assert (torch.get_num_threads(), torch.get_default_dtype()) == (threads, torch.float32)


def test_a_warm_start_follows_new_rows_and_new_shapes(regressor):
    regressor.set_params(warm_start=True).fit(X[:45], smooth(X[:45]))
    assert regressor.fit(X, smooth(X)).score(X_TEST, smooth(X_TEST)) > 0.995
    assert regressor.fit(X[:, :1], X[:, 0]).score(X[:, :1], X[:, 0]) > 0.995


def test_a_million_points_take_little_more_memory_than_their_answer(regressor):
    regressor.fit(X, smooth(X))
    points = np.zeros((10**6, 2))
    tracemalloc.start()
    regressor.predict(points, return_std=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * points.nbytes


def test_bad_data_is_refused(regressor):
    with pytest.raises(NotFittedError):
        regressor.predict(X)
    with pytest.raises(ValueError, match="NaN"):
        regressor.fit(X, np.full(len(X), np.nan))
    with pytest.raises(ValueError, match="3 features"):
        regressor.fit(X, smooth(X)).predict(np.zeros((1, 3)))


@pytest.mark.parametrize(
    ("family", "setting", "value"),
    [
        (GaussianProcess, "kernel", "gauss"),
        (GaussianProcess, "trend", None),
        (GaussianProcess, "noise", True),
        (GaussianProcess, "noise", -1),
        (NeuralNetwork, "members", 1),
        (NeuralNetwork, "hidden_layer_sizes", 8),
        (NeuralNetwork, "weight_decay", -1),
    ],
)
def test_bad_settings_are_refused_by_name(family, setting, value):
    with pytest.raises(ValueError, match=setting):
        family(**{setting: value}).fit(X, smooth(X))
