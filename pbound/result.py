"""What `analyze` returns."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from niss.problem import Problem
from search.results import Extremes


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Extremes):
    """Verified bounds, with all that `Extremes` has, and the surrogate behind them.

    Attributes:
        surrogate: The fitted regressor. It takes the inputs as columns, in input order (or a
            Chain's intermediate variables), and was not trained on the runs that verified it.
        quality: Each output's cross-validated `r2` and `rmse` over the training runs.
    """

    surrogate: Any
    quality: pd.DataFrame

    @property
    def emulated(self) -> Problem:
        """The Problem with the surrogate as its model. Analysing it costs no run."""
        return self._searched

    def _details(self) -> list[str]:
        return [
            f"surrogate of {name}: cross-validated R² {r2:.5f}, RMSE {rmse:.3g}"
            for name, r2, rmse in self.quality.itertuples()
        ]
