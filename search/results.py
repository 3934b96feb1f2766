"""What a search or a verification returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from niss._types import Array
from niss.errors import PboundWarning
from niss.problem import Problem
from niss.quantities import Z95, Quantity

if TYPE_CHECKING:
    import pandas as pd

Verdict = Literal["confirmed", "corrected", "inconclusive", "unchecked"]

_PARAMETERS_SHOWN = 12


@dataclass(frozen=True)
class Extreme:
    """The lowest or highest value of a quantity that a search found.

    Attributes:
        value: The best estimate, corrected by any runs of the original model.
        interval: 95 % interval for the quantity at `at`. While the verdict is `"unchecked"` it
            holds sampling error alone; when it is `"inconclusive"` it may miss.
        at: The parameter values that give it, by name.
        surrogate_value: The estimate on the model that was searched, before verification.
        verdict: `"confirmed"` if fresh runs put the whole interval within 10 % of
            `surrogate_value`; `"corrected"` if they put it within 20 % of `value`;
            `"inconclusive"` if they do neither, or contradict the surrogate; `"unchecked"` if
            none were made.
    """

    value: float
    interval: tuple[float, float]
    at: dict[str, float]
    surrogate_value: float
    verdict: Verdict
    _sampling_reach: float = field(default=0.0, repr=False)


@dataclass(frozen=True, repr=False, eq=False)
class Extremes:
    """Bounds on a quantity over the epistemic space. A search gives inner bounds.

    Attributes:
        lower, upper: The two extremes.
        quantity: What was bounded.
        model_calls: Runs that the call spent on the model of the Problem that it was given.
        warnings: The warnings that the call issued.
        runs: The inputs and outputs of those runs, in the order made. None from `find_extremes`.
    """

    lower: Extreme
    upper: Extreme
    quantity: Quantity
    model_calls: int
    warnings: tuple[PboundWarning, ...]
    runs: "pd.DataFrame | None"
    _searched: Problem = field(kw_only=True)

    @property
    def conservative(self) -> tuple[float, float]:
        """The bounds, each moved outward by two standard errors (Pedroni and Zio, Table 6).

        The errors are read from the intervals. An inconclusive bound has none to trust, and gives
        the quantity's own limit, such as 1 for a probability.
        """
        low, high = (
            self.quantity._limits[side]
            if extreme.verdict == "inconclusive"
            else extreme.value + (extreme.interval[side] - extreme.value) * 2 / Z95
            for side, extreme in enumerate((self.lower, self.upper))
        )
        return self.quantity._clipped(min(low, self.lower.value), max(high, self.upper.value))

    @property
    def _points(self) -> Array:
        return np.array([list(extreme.at.values()) for extreme in (self.lower, self.upper)])

    def _for_verification(self, rng: np.random.Generator) -> "Extremes":
        """What `verify` starts from."""
        return self

    def to_frame(self) -> "pd.DataFrame":
        """A row for each extreme; the parameters are in columns named `"at <parameter>"`."""
        import pandas as pd

        rows = {
            side: {
                "value": extreme.value,
                "interval_low": extreme.interval[0],
                "interval_high": extreme.interval[1],
                "surrogate_value": extreme.surrogate_value,
                "verdict": extreme.verdict,
            }
            | {f"at {name}": value for name, value in extreme.at.items()}
            for side, extreme in (("lower", self.lower), ("upper", self.upper))
        }
        return pd.DataFrame.from_dict(rows, orient="index")

    def _details(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        both = (self.lower, self.upper)
        rows = [
            ["", "lower", "upper"],
            ["value", *(_rounded(e.value, e) for e in both)],
            ["95 % interval", *(" to ".join(_rounded(x, e) for x in e.interval) for e in both)],
            ["verdict", *(e.verdict for e in both)],
        ]
        names = list(self.lower.at)
        rows += [[f"at {n}", *(f"{e.at[n]:.6g}" for e in both)] for n in names[:_PARAMETERS_SHOWN]]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [f"{self.quantity!r} from {self.model_calls:,} model runs"]
        lines += ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        if len(names) > _PARAMETERS_SHOWN:
            lines.append(f"  and {len(names) - _PARAMETERS_SHOWN} more parameters in .to_frame()")
        return "\n".join([*lines, *self._details(), *(f"Warning: {w}" for w in self.warnings)])


def _rounded(number: float, extreme: Extreme) -> str:
    """`number` with enough digits to tell the ends of the extreme's interval apart."""
    width, size = extreme.interval[1] - extreme.interval[0], abs(extreme.value)
    digits = np.ceil(np.log10(size / width)) + 1 if 0 < width < size else 3
    return f"{number:.{int(np.clip(digits, 3, 12))}g}"
