"""The true model."""

import inspect
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from niss._checks import one_of
from niss._types import Array
from niss.errors import ModelError
from niss.models.outputs import Outputs, in_order, read_batch, read_point

# What NumPy says when code written for floats meets an array.
_SCALAR_CODE_SIGNS = ("converted to Python scalar", "truth value of an array")


class Model:
    """A function of the inputs, with how to call it and a count of its runs.

    Args:
        function: Returns one output or several: an array, a tuple, or a dict by output name.
        takes: `"columns"` calls `function(**columns)` with one `(n,)` array per input; `"array"`
            calls `function(X)` with `X` of shape `(n, d)` in input order; `"point"` calls
            `function(**floats)` once per run.
        on_error: What becomes of a run that gives NaN or infinity, or of a `"point"` run that
            raises. `"raise"` stops with a `ModelError`. `"bound"` lets `find_extremes` count the
            run as safe for the lower failure probability and as failed for the upper.

    Attributes:
        calls: The runs started so far, one for each point.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        takes: Literal["columns", "array", "point"] = "columns",
        on_error: Literal["raise", "bound"] = "raise",
    ) -> None:
        if not callable(function):
            raise TypeError(f"the model must be a function or a fitted regressor, not {function!r}")
        one_of("takes", takes, ("columns", "array", "point"))
        one_of("on_error", on_error, ("raise", "bound"))
        self.function, self.takes, self.on_error = function, takes, on_error
        self.calls = 0
        self._failed_calls = 0
        self._output_names: tuple[str, ...] = ()

    def _check_signature(self, names: tuple[str, ...]) -> None:
        try:
            signature = inspect.signature(self.function)
        except (TypeError, ValueError):
            return
        try:
            if self.takes == "array":
                signature.bind(None)
            else:
                signature.bind(**dict.fromkeys(names))
        except TypeError as error:
            remedy = (
                'With takes="array" it gets one array'
                if self.takes == "array"
                else 'Name its arguments after the inputs, or use Model(function, takes="array")'
            )
            raise TypeError(
                f"the model {signature} cannot take the inputs {list(names)}: {error}. {remedy}"
            ) from None

    def _run(self, x: Array, names: tuple[str, ...]) -> Outputs:
        """Run the model on the rows of `x`, whose columns are the inputs `names`."""
        outputs = self._run_points(x, names) if self.takes == "point" else self._run_batch(x, names)
        if np.isfinite(outputs.values).all():
            return outputs
        failed = ~np.isfinite(outputs.values).all(axis=1)
        self._failed_calls += int(failed.sum())
        if self.on_error == "raise":
            summary = f"{failed.sum()} of {len(x)} runs gave NaN or infinity, for instance"
            raise _failure(summary, x, outputs.values, names)
        outputs.values[failed] = np.nan
        return outputs

    def _run_batch(self, x: Array, names: tuple[str, ...]) -> Outputs:
        self.calls += len(x)
        try:
            # Copies, because models do write into their arguments.
            if self.takes == "array":
                returned = self.function(x.copy())
            else:
                returned = self.function(**dict(zip(names, x.T.copy(), strict=True)))
        except Exception as cause:
            message = f"the model raised {cause!r} on a batch of {len(x)} points"
            if any(sign in str(cause) for sign in _SCALAR_CODE_SIGNS):
                message += '. It seems written for floats: use Model(function, takes="point")'
            raise ModelError(message) from cause
        return self._consistent(read_batch(returned, len(x)))

    def _run_points(self, x: Array, names: tuple[str, ...]) -> Outputs:
        rows: dict[int, Array] = {}
        try:
            for index, point in enumerate(x.tolist()):
                self.calls += 1
                try:
                    returned = self.function(**dict(zip(names, point, strict=True)))
                except Exception as cause:
                    if self.on_error == "bound":
                        continue
                    summary = f"the model raised {cause!r}"
                    raise _failure(summary, x, self._table(rows, len(x)), names, index) from cause
                # A lone NaN is a failed run however many outputs the other runs have.
                if not (isinstance(returned, float) and np.isnan(returned)):
                    rows[index] = self._consistent(read_point(returned)).values[0]
        except (ModelError, KeyboardInterrupt) as error:
            vars(error)["finished"] = _finished(x, self._table(rows, len(x)))
            raise
        return Outputs(self._table(rows, len(x)), self._output_names or ("g",))

    def _table(self, rows: dict[int, Array], count: int) -> Array:
        values = np.full((count, len(self._output_names) or 1), np.nan)
        if rows:
            values[list(rows)] = list(rows.values())
        return values

    def _consistent(self, outputs: Outputs) -> Outputs:
        self._output_names = self._output_names or outputs.names
        return in_order(outputs, self._output_names)

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", None) or repr(self.function)
        return f"Model({name}, takes={self.takes!r})"


def _finished(x: Array, values: Array) -> tuple[Array, Array]:
    good = np.isfinite(values).all(axis=1)
    return x[good], values[good]


def _failure(
    summary: str, x: Array, values: Array, names: tuple[str, ...], index: int | None = None
) -> ModelError:
    row = np.isfinite(values).all(axis=1).argmin() if index is None else index
    point = dict(zip(names, x[row].tolist(), strict=True))
    error = ModelError(
        f"{summary} at {point}. Mend the model there, or keep the inputs away with .truncated()"
    )
    error.point, error.finished = point, _finished(x, values)
    return error
