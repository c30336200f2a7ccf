"""Reads a register map, and names every mistake in it by line and column."""

import dataclasses
import re
from collections import Counter
from typing import NamedTuple

from sgcan.signals.maps import spreadsheet
from sgcan.signals.maps.columns import HEADER, Columns, count_headings
from sgcan.signals.maps.decimal_marks import DecimalMarks
from sgcan.signals.maps.notes import Notes, first_of
from sgcan.signals.maps.points import Point
from sgcan.signals.maps.rows import RowReader
from sgcan.signals.maps.spreadsheet import Row, Sheet
from sgcan.signals.maps.tables import Table, base_choices, needs_base
from sgcan.wire.encodings import BadFile
from sgcan.wire.modbus.rtu import ADDRESSES
from sgcan.wire.modbus.type_names import HIGH_FIRST, Orders

_MAX_ROWS = 2 * ADDRESSES


class MapError(ValueError):
    """A register map cannot be used. The text has a line for each mistake."""


class RegisterMap(NamedTuple):
    """A device as its map describes it."""

    points: list[Point]  # In the file's order, each with a unique name.
    contents: dict[tuple[Table, int], int]  # Initial values, by table and address.
    warnings: list[str]


def parse(raw: bytes, file: str, orders: Orders = HIGH_FIRST) -> RegisterMap:
    """`orders` applies to the rows that give no word or byte order. Raises MapError."""
    try:
        sheet = spreadsheet.read(spreadsheet.decode(raw), count_headings)
    except BadFile as error:
        raise MapError(error.located_in(file)) from None
    if sheet is None:
        raise MapError(f"{file}: no row names the columns; begin the file with {HEADER}")
    if len(sheet.rows) > _MAX_ROWS:
        raise MapError(f"{file}: more than {_MAX_ROWS} rows")
    return _Reader(sheet, file, orders).read()


class _Reader:
    """Reads a sheet's rows, and checks what spans several of them, such as overlapping addresses."""

    def __init__(self, sheet: Sheet, file: str, orders: Orders) -> None:
        self._sheet, self._notes = sheet, Notes(file, sheet.header.line)
        self._columns = Columns(sheet, self._notes)
        numbers = (
            cells[column]
            for cells in map(self._columns.cells, sheet.rows)
            for column in ("scale", "value")
            if not re.match(r"text|str|ascii", cells["type"], re.IGNORECASE)
        )
        self._rows = RowReader(self._notes, DecimalMarks(numbers, sheet.separator), orders)
        self._points: list[Point] = []
        self._given: dict[tuple[Table, int], int] = {}  # What the `value` cells have filled.
        self._first_lines: dict[tuple[Table, int], int] = {}  # The first line that uses each address.

    def read(self) -> RegisterMap:
        notes = self._notes
        for row in [] if notes.mistakes else self._sheet.rows:
            notes.line = row.line
            if self._is_for_a_point(row) and (point := self._rows.point(cells := self._columns.cells(row))):
                self._add(point, cells["value"])
        if notes.mistakes or not self._points:
            raise MapError(
                "\n".join(first_of(notes.mistakes)) or f"{notes.file}: it has no rows below its header"
            )
        contents = dict.fromkeys(self._first_lines, 0) | self._given
        warnings = [f"{notes.file}: {text}" for text in self._address_warnings()] + notes.warnings
        return RegisterMap(_with_distinct_names(self._points), contents, first_of(warnings))

    def _is_for_a_point(self, row: Row) -> bool:
        """False for a repeated header, a comment, a lone cell such as a title, and a malformed row."""
        notes, separator = self._notes, self._sheet.separator
        first, *others = filter(None, row.cells)
        if self._columns.is_header(row):
            return False
        if re.match(r"#(?!\d)", first):  # "#1 pump" is a name.
            if re.match(r"\d", self._columns.cells(row)["address"]):
                notes.warn("", "skipped as a comment")
        elif not others and re.search(r"[,;\t|].*[,;\t|].*\d", first):
            notes.mistake(
                "1", f"the whole row is in one cell; put {separator!r} between cells, as the header has"
            )
        elif not others:
            notes.warn("", f'skipped, since it has only "{first[:40]}"')
        elif any(row.cells[len(self._sheet.header.cells) :]):
            remedy = f"put quotes round a cell that has a {separator!r} in it"
            notes.mistake(str(len(row.cells)), f"more cells than the header has; {remedy}")
        else:
            return True
        return False

    def _add(self, point: Point, value: str) -> None:
        self._points.append(point)
        addresses = [(point.table, address) for address in range(point.address, point.end)]
        earlier = next((self._first_lines[each] for each in addresses if each in self._first_lines), None)
        if earlier:
            self._notes.warn("address", f"it overlaps the row on line {earlier}")
        for each in addresses:
            self._first_lines.setdefault(each, self._notes.line)
        with self._notes.column("value"):
            for each, register in zip(addresses, self._rows.registers(point, value) or (), strict=False):
                if self._given.setdefault(each, register) != register:
                    raise ValueError(f"it overlaps the row on line {earlier}, which gives another value")

    def _address_warnings(self) -> list[str]:
        """Warn if the addresses look like references such as 40001, or like hex without its 0x."""
        for point in self._points:
            if needs_base(str(point.address), point.table):
                return [base_choices(str(point.address), point.table)[0]]
        for row in self._sheet.rows:
            if re.fullmatch(r"00[1-9]\d|0[1-9]\d\d", cell := self._columns.cells(row)["address"]):
                return [f"addresses such as {cell} are taken as decimal; for hex, write 0x{cell}"]
        return []


def _with_distinct_names(points: list[Point]) -> list[Point]:
    """Rows that share a name, such as "Reserved", get their table and address after it."""
    uses, taken, result = Counter(point.name for point in points), set(), []
    for number, point in enumerate(points, 1):
        name = point.name if uses[point.name] == 1 else f"{point.name} ({point.table} {point.address})"
        while name in taken:
            name += f" {number}"
        taken.add(name)
        result.append(dataclasses.replace(point, name=name))
    return result
