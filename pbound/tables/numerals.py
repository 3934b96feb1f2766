"""Numbers as they are written, and which mark is the decimal one."""

import math
import re
from dataclasses import dataclass, field

from pbound.tables.cells import StoredNumber

# Full-width forms and the minus sign. NFKC would also turn a superscript into a digit.
_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {
    0x2212: "-",
    0x2019: "'",
    0x2009: " ",
    0x202F: " ",
}
_INFINITY = re.compile(r"[+-]?(inf|infinity|∞|1\.#inf0*)", re.I)
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.A)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.A)
# Fortran writes D or Q for E, and leaves the letter out when the exponent has three digits.
_FORTRAN = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))[dDqQ]([+-]?\d+)", re.A)
_NO_LETTER = re.compile(r"([+-]?\d?\.\d+)([+-]\d{3})", re.A)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([, '])\d{3}(\1\d{3})*(\.\d*)?", re.A)
_SWAP_MARKS = str.maketrans(".,", ",.")
OTHER_MARK = {".": ",", ",": "."}


def parse(cell: str, decimal: str) -> float | None:
    """The nearest float64 to a number with this decimal mark, or None if it is no such number."""
    if isinstance(cell, StoredNumber):
        return float(cell)
    cell = _in_ascii(cell)
    if cell.endswith(","):  # That is a separator, though "5." is a number.
        return None
    if decimal == ",":
        cell = cell.translate(_SWAP_MARKS)
    if _PLAIN.fullmatch(cell):
        return float(cell)
    if match := _FORTRAN.fullmatch(cell) or _NO_LETTER.fullmatch(cell):
        return float(f"{match[1]}e{match[2]}")
    if match := _GROUPED.fullmatch(cell):
        return float(cell.replace(match[1], ""))
    if _INFINITY.fullmatch(cell):
        return -math.inf if cell[0] == "-" else math.inf
    return None


def is_number(cell: str) -> bool:
    """Whether it is a number in digits, with either mark. "inf" could be a column's name."""
    found = parse(cell, ".") is not None or parse(cell, ",") is not None
    return found and not cell.isalpha()


def _in_ascii(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_ASCII)


@dataclass
class Marks:
    """What a column's cells show of its decimal mark. The dicts give a first position by mark."""

    proven: dict[str, int] = field(default_factory=dict)  # 0,5 or 1,234.5
    doubtful: dict[str, int] = field(default_factory=dict)  # 1,234 or 1.234
    grouped: bool = False  # 1,234.5 or 1,234,567
    whole: bool = False  # 950


def find_marks(cells: list[str]) -> Marks:
    marks = Marks()
    for position, cell in enumerate(cells):
        if isinstance(cell, StoredNumber):
            continue
        cell = _in_ascii(cell)
        if "," not in cell and "." not in cell:
            marks.whole = marks.whole or cell.lstrip("+-").isdigit()
        elif _EITHER.fullmatch(cell):
            marks.doubtful.setdefault(cell[-4], position)
        else:
            for mark, other in OTHER_MARK.items():
                is_news = mark not in marks.proven or other in cell
                if is_news and parse(cell, mark) is not None:
                    marks.proven.setdefault(mark, position)
                    marks.grouped = marks.grouped or other in cell
    return marks
