"""From lines of text to rows of cells.

The splitting is the `csv` module's. pandas's readers pad short rows and lose the line numbers,
and a refusal needs both.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from niss.errors import TableError
from pbound.tables.cells import MAX_CELLS, MAX_COLUMNS, Row, check_size, quote, tidy
from pbound.tables.numerals import is_number

WHITESPACE = " "
_SEPARATORS = "\t;|,"  # A tie goes to the first.
_SAMPLE = 100
_LONGEST_LINE = 1_000_000
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*', re.I)
_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')
_WORD_WITH_UNIT = re.compile(r"[^\s\[(]+(?: ?[\[(][^\])]{1,20}[\])])?|\S+")
_COMMA_NUMBER = re.compile(r"[+-]?\d+(\.\d{3})*(,\d+([eEdD][+-]?\d+)?)?")


def take_declaration(lines: list[str]) -> str | None:
    """The separator that a first line such as `sep=;` declares to Excel. Blanks that line."""
    match = _DECLARATION.fullmatch(lines[0])
    if match:
        lines[0] = ""
    return match[1] if match else None


def find_separator(lines: list[str], decimal: str | None) -> str:
    """The separator that leaves most of the digits in cells that are numbers."""
    check_size(max(map(len, lines)), _LONGEST_LINE, "characters in a row")
    filled = [Row(k, [text]) for k, line in enumerate(lines, 1) if (text := line.strip())]
    if _is_one_column(filled, decimal):
        return ";"
    sample = [lines[row.number - 1][:2000] for row in filled[-_SAMPLE:]]
    sample = [line for line in sample if not line.lstrip().startswith(("# ", "%"))] or sample
    tables = {mark: [_split_line(line, mark) for line in sample] for mark in _SEPARATORS}
    tables = {mark: [row for row in rows if len(row) > 1] for mark, rows in tables.items()}
    best = max(_SEPARATORS, key=lambda mark: _digits(tables[mark]))
    rows, spaced = tables[best], [_words(line) for line in sample]
    # Labels such as "run 12" give whitespace more digits, so it needs better grounds to win.
    is_rare = 2 * _count_numeric(rows) <= _count_numeric(spaced)
    leaves_numbers_joined = 2 * sum(any(map(_holds_numbers, row)) for row in rows) > len(rows)
    if (is_rare or leaves_numbers_joined) and _digits(spaced) > _digits(rows):
        return WHITESPACE
    return best


def split(lines: list[str], separator: str) -> list[Row]:
    """The rows that are not blank."""
    rows, count = [], 0
    for row in _spaced(lines) if separator == WHITESPACE else _separated(lines, separator):
        count += len(row.cells)
        check_size(len(row.cells), MAX_COLUMNS, "columns")
        check_size(count, MAX_CELLS, "cells")
        if any(row.cells):
            rows.append(row)
    if separator == WHITESPACE:
        _rejoin_names(rows, lines)
    return rows


def _is_one_column(lines: list[Row], decimal: str | None) -> bool:
    """Whether every comma may be the decimal mark of a single column, and not a separator."""
    start = next((k for k, row in enumerate(lines) if _COMMA_NUMBER.fullmatch(row.cells[0])), None)
    if start is None or decimal == ".":
        return False
    body = [row for row in lines[start:] if re.search(r"\d|[,;\t|]", row.cells[0])]
    example = next((row for row in body if "," in row.cells[0]), None)
    if example is None or not all(_COMMA_NUMBER.fullmatch(row.cells[0]) for row in body):
        return False
    above = lines[start - 1].cells[0] if start else ""
    if decimal == "," or (above and len(_split_line(above, ",")) == 1):
        return True
    # "Load, kN" may be one name, but "x,y" is two.
    if above and (", " not in above or '"' in above):
        return False
    raise TableError(
        f"row {example.number}: {quote(*example.cells)} is either two whole numbers or one with a "
        "decimal comma. Pass separator=',' for two columns, or decimal=',' for one."
    )


def _split_line(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line[:2000]], delimiter=separator, skipinitialspace=True))
    return [tidy(cell) for cell in cells]


def _words(line: str) -> list[str]:
    return [tidy(bare or quoted.replace('""', '"')) for quoted, bare in _WORD.findall(line)]


def _digits(rows: list[list[str]]) -> int:
    numbers = (cell for row in rows for cell in row if is_number(cell))
    return sum(character.isdigit() for cell in numbers for character in cell)


def _count_numeric(rows: list[list[str]]) -> int:
    return sum(any(map(is_number, row)) for row in rows)


def _holds_numbers(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and all(map(is_number, words))


def _spaced(lines: list[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        yield Row(number, _words(line.partition(" # ")[0] if line[:1].isdigit() else line))


def _separated(lines: list[str], separator: str) -> Iterator[Row]:
    check_size(sum(line.count(separator) + 1 for line in lines), MAX_CELLS, "cells")
    padding = re.compile(f'" +(?={re.escape(separator)}|$)')
    unpadded = (padding.sub('"', line) + "\n" for line in lines)
    reader = csv.reader(unpadded, delimiter=separator, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            # Two stray quotes, such as ditto marks, would make one cell of the rows between them.
            for line in lines[number : reader.line_num]:
                inside = line.partition('"')[0].split(separator)
                if len(inside) >= max(len(cells), 2) and any(is_number(tidy(c)) for c in inside):
                    raise csv.Error("it takes in the next row")
            yield Row(number, [tidy(cell) for cell in cells])
            number = reader.line_num + 1
    except csv.Error as error:
        raise TableError(
            f"row {number}: {quote(lines[number - 1])} has a stray quote or an overlong cell "
            f"({error}). Close or remove the quote."
        ) from None


def _rejoin_names(rows: list[Row], lines: list[str]) -> None:
    """Keep names such as "load [kN]" whole, where that gives as many names as columns."""
    widths = Counter(len(row.cells) for row in rows[-_SAMPLE:] if any(map(is_number, row.cells)))
    if not widths:
        return
    width = widths.most_common(1)[0][0]
    for row in rows[:_SAMPLE]:
        line = lines[row.number - 1].strip()
        text = line.lstrip("#%! ")
        if len(_words(text)) > width and not any(map(is_number, row.cells)):
            for names in (re.split(r"\s{2,}|\t", text), _WORD_WITH_UNIT.findall(text)):
                if len(names) == width > 1 or (len(names) == width and text == line):
                    row.cells[:] = map(tidy, [line.removesuffix(text) + names[0], *names[1:]])
                    break
