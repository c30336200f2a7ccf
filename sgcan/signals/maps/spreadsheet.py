"""Reads a CSV file as spreadsheets save it: in any common encoding, with any separator, below a title."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from sgcan.wire import encodings
from sgcan.wire.encodings import BadFile

MAX_BYTES = 8_000_000
_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 100  # Rows.
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx and .ods; .xls.


class Row(NamedTuple):
    line: int  # The line of the file on which it begins.
    cells: list[str]


class Sheet(NamedTuple):
    separator: str
    header: Row
    rows: list[Row]  # Below the header, and not empty.


def decode(raw: bytes) -> str:
    """The text of a file in UTF-8, UTF-16, GBK or Windows-1252."""
    if len(raw) > MAX_BYTES:
        raise BadFile(f"over {MAX_BYTES // 10**6} MB, so this is not a register map; check the file's name")
    if raw.startswith(_WORKBOOKS):
        raise BadFile("this is a workbook; save the sheet as CSV")
    text = encodings.decode(raw).text
    if "\0" in text:
        raise BadFile("it has NUL bytes, so it is damaged or not text; save the sheet as CSV")
    return text


def read(text: str, headings_in: Callable[[list[str]], int]) -> Sheet | None:
    """Split text into rows. The header and separator are those that give the most known headings.

    Returns None if no row has two.
    """
    best: tuple[int, str, Row] | None = None
    for separator in _SEPARATORS:
        for row in itertools.islice(_lines_as_rows(text, separator), _HEADER_WITHIN):
            if (count := headings_in(row.cells)) > (best[0] if best else 1):
                best = count, separator, row
    if best is None:
        return None
    _, separator, header = best
    below = text.split("\n", header.line - 1)[-1]  # A title may have a quote that never closes.
    rows = _rows(below, separator, first_line=header.line)
    return Sheet(separator, next(rows), list(rows))


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def _lines_as_rows(text: str, separator: str) -> Iterator[Row]:
    """Each non-empty line as one row, even if it leaves a quote open."""
    for line, piece in enumerate(_lines(text), 1):
        found = next(csv.reader([piece[:10_000]], delimiter=separator, skipinitialspace=True), [])
        if any(cells := [cell.strip() for cell in found]):
            yield Row(line, cells)


def _rows(text: str, separator: str, first_line: int) -> Iterator[Row]:
    """The rows that are not empty. A cell in quotes may have several lines."""
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield Row(line, cells)
            line = first_line + reader.line_num
    except csv.Error:
        raise BadFile('a quote (") is not closed, or has more text after it', line) from None
