"""From a file's bytes to its lines."""

import codecs
import re

from niss.errors import TableError
from pbound.tables.cells import MAX_ROWS, check_size, quote

_LONGEST_LINE = 1_000_000
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array file",
    b"PAR1\x15": "a Parquet file",
    b"SQLite format 3": "an SQLite database",
    b"%PDF-": "a PDF document",
    b"<?xml": "an XML document",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
}


def decode_lines(data: bytes, encoding: str | None) -> list[str]:
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise TableError(f"it is {kind}. Save the table as CSV or plain xlsx.")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_encoding(data[:1000])
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        raise _undecodable(data, error.start, encoding, bool(marked)) from None
    # DOS programs end a file with Ctrl-Z.
    text = _with_newlines(text).removeprefix("\ufeff").removesuffix("\x1a")
    check_size(text.count("\n"), MAX_ROWS, "rows")
    lines = text.split("\n")
    check_size(max(map(len, lines)), _LONGEST_LINE, "characters in a row")
    return lines


def _with_newlines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_encoding(start: bytes) -> str:
    """In UTF-16, every other byte of digits and separators is zero."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > max(len(start) / 20, 2):
        raise TableError("it holds binary data, not text. Save the table as CSV or xlsx.")
    return "utf-8"


def _undecodable(data: bytes, position: int, encoding: str, marked: bool) -> TableError:
    before = _with_newlines(data[:position].decode(encoding, "replace"))
    after = _with_newlines(data[position : position + 20].decode(encoding, "replace"))
    excerpt = before.rpartition("\n")[2][-20:] + after.partition("\n")[0]
    row = before.count("\n") + 1
    fix = (
        "The file's byte-order mark declares that encoding, so it is damaged: retype the text."
        if marked
        else "Pass the file's code page, such as encoding='cp1252' for Western European Windows, "
        "or save it as UTF-8."
    )
    return TableError(
        f"row {row}: byte 0x{data[position]:02x} in {quote(excerpt)} is not {encoding} text. {fix}"
    )
