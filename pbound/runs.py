"""The runs of the original model that a study has paid for."""

import numpy as np
import pandas as pd
from tqdm import tqdm

from niss._types import Array
from niss.errors import ModelError
from niss.models.outputs import Outputs
from niss.problem import Problem


class Runs:
    """Runs the model within a budget and keeps every result. On a terminal it shows progress."""

    def __init__(self, problem: Problem, budget: int) -> None:
        self._problem, self._budget = problem, budget
        self.x = np.empty((0, len(problem.inputs)))
        self._values: list[Array] = []
        self._progress = tqdm(total=budget, unit="run", disable=None, leave=False)

    def __len__(self) -> int:
        return len(self.x)

    @property
    def remaining(self) -> int:
        return self._budget - len(self)

    @property
    def outputs(self) -> Outputs:
        return Outputs(np.vstack(self._values), self._problem.model._output_names)

    def run(self, x: Array) -> Outputs:
        if len(x) > self.remaining:
            raise RuntimeError(f"{len(x)} runs were planned with {self.remaining} left")
        try:
            outputs = self._problem._run(x)
        except (ModelError, KeyboardInterrupt) as error:
            finished = getattr(error, "finished", None)
            if finished and len(finished[0]):
                self._keep(*finished)
            raise
        self._keep(x, outputs.values)
        return outputs

    def report(self, stage: str) -> None:
        self._progress.set_description(stage)

    def close(self) -> None:
        self._progress.close()

    def to_frame(self) -> pd.DataFrame:
        if not self._values:
            return pd.DataFrame(columns=list(self._problem.inputs))
        values, names = self.outputs.values, self.outputs.names
        return pd.DataFrame(np.hstack([self.x, values]), columns=[*self._problem.inputs, *names])

    def _keep(self, x: Array, values: Array) -> None:
        self.x = np.vstack([self.x, x])
        self._values.append(values)
        self._progress.update(len(x))
