"""Fuzzy numbers: nested intervals of rising plausibility."""

from numbers import Real

from niss.inputs.base import Interval, parse_range


class FuzzyRange(tuple[float, float]):
    """The widest interval of a `Fuzzy`, which it keeps as `number`."""

    number: "Fuzzy"


class Fuzzy(Interval):
    """A triangular `(low, mode, high)` or trapezoidal `(low, first, last, high)` fuzzy number.

    It serves as a parameter or as an input, wherever a pair or an `Interval` does. `alpha_cuts`
    gives the membership function of a result; other analyses take the whole of `(low, high)`.

    >>> Fuzzy(90, 100, 120).cut(0.5)
    Interval(95, 110)
    """

    def __init__(self, *corners: float) -> None:
        if len(corners) not in (3, 4) or not all(isinstance(each, Real) for each in corners):
            raise TypeError(f"Fuzzy takes (low, mode, high) or four numbers, not {corners!r}")
        self._corners = tuple(parse_range("Fuzzy", each)[0] for each in corners)
        if sorted(self._corners) != list(self._corners):
            raise ValueError(f"{self!r}: the numbers must rise from left to right")
        self._ends = ends = FuzzyRange((self._corners[0], self._corners[-1]))
        ends.number = self

    def cut(self, alpha: float) -> Interval:
        """The values whose membership is at least `alpha`, between 0 and 1."""
        if not isinstance(alpha, Real) or not 0 <= float(alpha) <= 1:
            raise ValueError(f"alpha must lie between 0 and 1, not {alpha!r}")
        first, last = self._corners[1], self._corners[-2]
        if alpha == 1:
            return Interval(first, last)
        low, high = self.low + alpha * (first - self.low), self.high + alpha * (last - self.high)
        return Interval(min(low, first), max(high, last))

    def __repr__(self) -> str:
        return f"Fuzzy({', '.join(f'{each:.15g}' for each in self._corners)})"
