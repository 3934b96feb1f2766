"""The runs of the original model that a study or a verification has paid for."""

from typing import TYPE_CHECKING, Self

import numpy as np
from tqdm import tqdm

from niss._types import Array
from niss.models.outputs import Outputs
from niss.problem import Problem

if TYPE_CHECKING:
    import pandas as pd


class Runs:
    """Runs the model within a budget and keeps every result. On a terminal it shows progress.

    As a context manager it hands the runs to any exception that passes, in its `runs` attribute.
    """

    def __init__(self, problem: Problem, budget: int) -> None:
        self._problem, self._budget = problem, budget
        self.x = np.empty((0, len(problem.inputs)))
        self._values: list[Array] = []
        self._progress = tqdm(total=budget, unit="run", disable=None, leave=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._progress.close()
        if error is not None:
            vars(error)["runs"] = self.to_frame()
            error.add_note(f"The {len(self)} finished runs are in this exception's `runs`.")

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
        except BaseException as error:
            finished = getattr(error, "finished", None)
            if finished and len(finished[0]):
                self._keep(*finished)
            raise
        self._keep(x, outputs.values)
        return outputs

    def report(self, stage: str) -> None:
        self._progress.set_description(stage)

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        if not self._values:
            return pd.DataFrame(columns=list(self._problem.inputs))
        values, inputs = self.outputs.values, self._problem.inputs
        names = [f"{name} (output)" if name in inputs else name for name in self.outputs.names]
        return pd.DataFrame(np.hstack([self.x, values]), columns=[*inputs, *names])

    def _keep(self, x: Array, values: Array) -> None:
        self.x = np.vstack([self.x, x])
        self._values.append(values)
        self._progress.update(len(x))
