"""An ensemble of small feed-forward networks."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import torch

from surrogates._base import Array, ScaledRegressor, Scaling
from surrogates._ensemble import Ensemble, train
from surrogates._threads import threads_for

_BLOCK_ROWS = 512


class NeuralNetwork(ScaledRegressor):
    """A few many-output networks, averaged. Their spread is the predicted deviation.

    Each member holds out another fold of the rows, and stops early on it (as in Pedroni and Zio,
    section III.B.1.2). Training is full-batch L-BFGS, which suits up to some thousands of rows.

    Args:
        hidden_layer_sizes: Units in each hidden layer.
        members: Networks in the ensemble, at least 2.
        max_iter: The most optimiser steps in one fit.
        patience: Steps without a gain on the held-out rows that end the fit.
        weight_decay: Penalty on the squared weights, relative to the remaining misfit.
        warm_start: Continue from the last fit's weights. Rows keep their folds by position, so
            add new rows at the end.
        random_state: Seeds the first weights and the folds.

    Attributes:
        n_iter_: Steps that the last fit took.
        held_out_predictions_: Each training row predicted by the member that held it out, shaped
            like `y`. Early stopping saw those rows, so these err slightly on the good side.
    """

    def __init__(
        self,
        *,
        hidden_layer_sizes: Sequence[int] = (32, 32),
        members: int = 5,
        max_iter: int = 1000,
        patience: int = 150,
        weight_decay: float = 0.3,
        warm_start: bool = False,
        random_state: int | np.random.RandomState | np.random.Generator | None = None,
    ) -> None:
        self.hidden_layer_sizes = hidden_layer_sizes
        self.members = members
        self.max_iter = max_iter
        self.patience = patience
        self.weight_decay = weight_decay
        self.warm_start = warm_start
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to inputs `(n, d)` and outputs `(n,)` or `(n, m)`."""
        self._check_settings()
        X, y = self._checked_data(X, y)
        if len(X) < self.members:
            raise ValueError(f"{self.members} members need as many rows, not n_samples={len(X)}")
        layout = ([X.shape[1], *map(int, self.hidden_layer_sizes), y.shape[1]], self.members)
        x_scaling, y_scaling = Scaling.of(X), Scaling.of(y)
        state = (layout, x_scaling.varies.tolist(), y_scaling.varies.tolist())
        if not self.warm_start or getattr(self, "_resumable", None) != state:
            self._resumable = state
            self._seed = int(np.random.default_rng(self.random_state).integers(2**62))
            self._ensemble = Ensemble(*layout, torch.Generator().manual_seed(self._seed))
            # Kept through warm starts: the weights only mean something under their own scaling.
            self._x_scaling, self._y_scaling = x_scaling, y_scaling

        x, targets = torch.tensor(self._x_scaling.apply(X)), torch.tensor(self._y_scaling.apply(y))
        folds = torch.tensor(self._folds(len(X)))
        held_out = folds == torch.arange(self.members)[:, None]
        with torch.enable_grad(), threads_for(len(X)):
            self.n_iter_ = train(
                self._ensemble,
                x,
                targets,
                held_out,
                self.max_iter,
                self.patience,
                self.weight_decay,
            )
        with torch.no_grad():
            predictions = self._ensemble(x)[folds, torch.arange(len(X))].numpy()
        self.held_out_predictions_ = self._like_y(self._y_scaling.undo(predictions))
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The members' mean at `X`, shaped like `y`; on request also their standard deviation."""
        X = self._checked_inputs(X)
        mean = np.empty((len(X), len(self._y_scaling.scale)))
        deviation = np.empty_like(mean)
        with torch.no_grad(), threads_for(len(self.held_out_predictions_)):
            for start in range(0, len(X), _BLOCK_ROWS):
                rows = slice(start, start + _BLOCK_ROWS)
                members = self._ensemble(torch.from_numpy(self._x_scaling.apply(X[rows]))).numpy()
                mean[rows] = members.mean(axis=0)
                if return_std:
                    deviation[rows] = members.std(axis=0, ddof=1)
        predicted = self._like_y(self._y_scaling.undo(mean))
        if return_std:
            return predicted, self._like_y(deviation * self._y_scaling.scale)
        return predicted

    def _folds(self, rows: int) -> Array:
        """The member that holds out each row. More rows leave the earlier ones' folds unchanged."""
        keys = np.random.default_rng(self._seed).random((-(-rows // self.members), self.members))
        return keys.argsort(axis=1).ravel()[:rows]

    def _check_settings(self) -> None:
        if not isinstance(self.hidden_layer_sizes, Sequence):
            raise ValueError("hidden_layer_sizes must be a sequence, such as (32, 32)")
        counts = [("members", self.members, 2), ("max_iter", self.max_iter, 1)]
        counts += [("patience", self.patience, 1)]
        counts += [("hidden_layer_sizes", size, 1) for size in self.hidden_layer_sizes]
        for name, value, fewest in counts:
            if not isinstance(value, Integral) or value < fewest:
                raise ValueError(f"{name} takes whole numbers of at least {fewest}, not {value!r}")
        if not isinstance(self.weight_decay, Real) or not 0 <= self.weight_decay < np.inf:
            raise ValueError(f"weight_decay must be zero or more, not {self.weight_decay!r}")
