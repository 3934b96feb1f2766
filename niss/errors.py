"""The errors and warnings that a program may want to catch or filter."""

from typing import Any


class ModelError(RuntimeError):
    """The model raised, returned a value that is not finite, or returned the wrong shape.

    Attributes:
        point: One offending point by input name, where one is known.
        finished: The inputs `(n, d)` and outputs `(n, m)` of the runs of the same batch that
            succeeded, or None.
        runs: Set by `analyze` and `verify`: a DataFrame of every run that they finished.
    """

    point: dict[str, float] | None = None
    finished: Any = None
    runs: Any = None


class PboundWarning(UserWarning):
    """Base class of this package's warnings."""


class OneSidedSampleWarning(PboundWarning):
    """No sample failed, every sample did, or all gave one value: what is rarer is unseen."""


class DegenerateWeightsWarning(PboundWarning):
    """A few samples carry most of the weight, so an estimate and its error are unreliable."""


class FailedRunsWarning(PboundWarning):
    """Some runs gave no result, and the bounds were widened to allow for them."""


class BudgetWarning(PboundWarning):
    """The budget ran out before the answer had settled or could be verified."""


class InconclusiveWarning(PboundWarning):
    """Runs of the original model do not support a bound."""
