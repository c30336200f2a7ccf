"""Finds a sheet's header below its title, and splits CSV in any common encoding, with any separator."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter
from typing import NamedTuple

from sgcan.wire import encodings
from sgcan.wire.encodings import BadFile

MAX_BYTES = 8_000_000
_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 100  # Rows.


class Row(NamedTuple):
    line: int  # The line of the file on which it begins.
    cells: list[str]


class Sheet(NamedTuple):
    header: Row
    rows: list[Row]  # Below the header, and not empty.
    separator: str = ""  # Of a CSV file.
    name: str = ""  # In a workbook.


HeadingsIn = Callable[[list[str]], int]


def _header(rows: Iterable[Row], headings_in: HeadingsIn) -> tuple[int, Row]:
    """The first of the top rows that has the most known headings, and their number."""
    counted = ((headings_in(row.cells), row) for row in itertools.islice(rows, _HEADER_WITHIN))
    return max(counted, key=itemgetter(0), default=(0, Row(0, [])))


def of_cells(name: str, cells: list[list[str]], headings_in: HeadingsIn) -> Sheet | None:
    """A workbook's sheet. None if no row has two known headings."""
    rows = [Row(line, row) for line, row in enumerate(cells, 1) if any(row)]
    count, header = _header(rows, headings_in)
    return Sheet(header, [row for row in rows if row.line > header.line], name=name) if count > 1 else None


def of_csv(raw: bytes, headings_in: HeadingsIn) -> Sheet | None:
    """As `of_cells`, for a file in UTF-8, UTF-16, GBK or Windows-1252. Raises BadFile."""
    text = encodings.decode(raw).text
    if "\0" in text:
        raise BadFile("it has NUL bytes, so it is damaged or not text; save the sheet as CSV")
    found = [(*_header(_lines_as_rows(text, each), headings_in), each) for each in _SEPARATORS]
    count, header, separator = max(found, key=itemgetter(0))
    if count < 2:
        return None
    below = text.split("\n", header.line - 1)[-1]  # A title may have a quote that never closes.
    rows = _rows(below, separator, first_line=header.line)
    return Sheet(next(rows), list(rows), separator)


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
