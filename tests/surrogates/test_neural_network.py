import numpy as np

from surrogates import NeuralNetwork

RNG = np.random.default_rng(0)
X = RNG.uniform(-1, 1, (100, 2))


def test_early_stopping_keeps_it_from_fitting_noise():
    y = X[:, 0] + 0.3 * RNG.standard_normal(len(X))
    model = NeuralNetwork(weight_decay=0, random_state=0).fit(X, y)
    assert model.n_iter_ < model.max_iter / 2
    assert np.std(model.predict(X) - X[:, 0]) < 0.6 * 0.3


def test_a_warm_start_continues_and_rows_keep_their_folds():
    y = np.sin(3 * X[:, 0]) * X[:, 1]
    model = NeuralNetwork(max_iter=25, warm_start=True, random_state=0)
    first, folds = 1 - model.fit(X, y).score(X, y), model._folds(37)
    assert 1 - model.fit(X, y).fit(X, y).score(X, y) < first / 2
    assert np.array_equal(model._folds(100)[:37], folds)
    assert np.bincount(model._folds(100)).tolist() == [20] * 5
