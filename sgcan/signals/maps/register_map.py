"""Reads a sheet into a register map, and says what is in doubt or wrong, by line and column."""

import dataclasses
import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from sgcan.signals.maps import vocabulary
from sgcan.signals.maps.columns import MAX_COLUMNS, Columns
from sgcan.signals.maps.decimal_marks import DecimalMarks
from sgcan.signals.maps.notes import BadCell, Notes, Unsaid
from sgcan.signals.maps.options import MapOptions, option
from sgcan.signals.maps.places import Cells, Place, PlaceReader
from sgcan.signals.maps.points import Point, contents_of
from sgcan.signals.maps.row_types import TypeReader
from sgcan.signals.maps.rows import RowReader
from sgcan.signals.maps.spellings import is_nothing, roles_of, squeezed, table_named
from sgcan.signals.maps.spreadsheet import Row, Sheet
from sgcan.signals.maps.tables import Table
from sgcan.wire.modbus.rtu import ADDRESSES
from sgcan.wire.words import normalized

_MAX_ROWS = 2 * ADDRESSES
_NUMBERS = ("scale", "divisor", "offset", "min", "max", "value")


class MapError(ValueError):
    """A register map cannot be used. The text has a line for each mistake or doubt."""


class RegisterMap(NamedTuple):
    """A device as its sheet describes it, without the rows in `notes.mistakes` and `notes.skipped`."""

    points: list[Point]  # In the sheet's order, each with a unique name.
    notes: Notes
    is_ours: bool


def read(sheets: Sequence[Sheet], file: str, options: MapOptions) -> RegisterMap:
    """Read the one sheet that holds a map. Raises MapError, with all the options that are needed."""
    sheets = [sheet for sheet in sheets if _is_header(sheet.header)] or sheets
    if not sheets:
        remedy = "or add --columns name=HEADING,address=HEADING,type=HEADING"
        raise MapError(f"{file}: no row names the columns; begin it with name,table,address,type, {remedy}")
    if sum(len(sheet.rows) for sheet in sheets) > _MAX_ROWS:
        raise MapError(f"{file}: more than {_MAX_ROWS} rows")
    if any(any(sheet.header.cells[MAX_COLUMNS:]) for sheet in sheets):
        raise MapError(f"{file}: more than {MAX_COLUMNS} columns")
    found = [_Reader(sheet, file, options).read() for sheet in sheets]
    points, notes, _ = found[0]
    if found[1:]:
        lines = [f"{file}: several sheets hold a map; add one --sheet, and answer any lines below it"]
        for sheet, each in zip(sheets, found, strict=True):
            lines += [option("sheet", sheet.name), *each.notes.open_points()]
    elif notes.questions and sheets[0].rows:
        lines = [
            f"{notes.file}: the sheet leaves this open; add an option from each line",
            *notes.open_points(),
        ]
    elif not points:
        lines = notes.mistakes.texts() + notes.skipped.texts() or [f"{file}: it has no rows below its header"]
    else:
        return found[0]
    raise MapError("\n".join(lines))


def _is_header(row: Row) -> bool:
    """Whether a row has the headings of an address and of something else, and no number."""
    if any(cell[:1].isdecimal() for cell in row.cells):
        return False
    roles = [*filter(None, map(roles_of, row.cells[:MAX_COLUMNS]))]
    return len(roles) > 1 and any("address" in each for each in roles)


class _Reader:
    """Reads a sheet's rows, and checks what spans several of them, such as overlapping addresses."""

    def __init__(self, sheet: Sheet, file: str, options: MapOptions) -> None:
        self._sheet, self._options = sheet, options
        self._notes = Notes(f"{file}[{sheet.name}]" if sheet.name else file)
        self._columns = Columns(sheet, options, self._notes)
        self._lines: dict[Point, int] = {}
        self._users: dict[tuple[int | None, Table, int], Point] = {}  # The first whole value at each address.

    def read(self) -> RegisterMap:
        columns, options, notes = self._columns, self._options, self._notes
        if "address" not in columns.by_role:
            return RegisterMap([], notes, columns.is_ours)
        by_role = [(row, columns.cells(row)) for row in self._sheet.rows]
        numbers = (
            cells[column]
            for _, cells in by_role
            for column in _NUMBERS
            if cells[column] and not re.match(r"text|str|ascii", cells["type"], re.IGNORECASE)
        )
        marks = DecimalMarks(numbers, self._sheet.separator)
        placed = self._placed(by_role, PlaceReader(columns, options, marks, notes))
        types = TypeReader([*placed.values()], columns, options)
        rows = RowReader(columns, options, marks, notes)
        for line, (cells, place) in placed.items():
            with notes.row(line):
                self._add(rows.read(self._bare_point(cells, place, types), cells, line), cells, line)
        self._check_values()
        if types.read_as and not columns.is_ours:
            notes.facts["types"] = f"types: {', '.join([*types.read_as.values()][:20])}"
        return RegisterMap(_with_distinct_names([*self._lines]), notes, columns.is_ours)

    def _placed(
        self, rows: Sequence[tuple[Row, Cells]], places: PlaceReader
    ) -> dict[int, tuple[Cells, Place]]:
        """The rows that describe a value, by line."""
        found: dict[int, tuple[Cells, Place]] = {}
        is_other_table = False
        for row, cells in rows:
            with self._notes.row(row.line):
                if _is_header(row):  # A table that is copied from several pages of a manual repeats it.
                    pairs = zip(self._sheet.header.cells, row.cells, strict=False)
                    is_other_table = any(squeezed(first) != squeezed(again) for first, again in pairs)
                elif is_other_table:
                    raise BadCell("", "it is below a header with other columns, and needs a sheet of its own")
                elif self._is_for_a_point(row, cells, places):
                    found[row.line] = cells, places.read(cells)
        return found

    def _is_for_a_point(self, row: Row, cells: Cells, places: PlaceReader) -> bool:
        """False for a comment. Raises BadCell for a title, and for a reserved or malformed row."""
        separator = self._sheet.separator
        first, *others = filter(None, row.cells)
        if re.match(r"#(?!\d)", first):  # "#1 pump" is a name.
            if re.match(r"\d", cells["address"]):
                raise Unsaid("", "it is a comment")
            return False
        if not others and separator and re.search(r"[,;\t|].*[,;\t|].*\d", first[:200]):
            raise BadCell("1", f"the whole row is in one cell; put {separator!r} between cells")
        if not others:
            titled = re.search(vocabulary.TABLE_IN_A_TITLE, first.lower())
            table = table_named(titled[1] or titled[2]) if titled else None
            if table and "table" not in self._columns.by_role:
                places.table = table
                raise Unsaid("", f"it is a title, and puts the rows below it into the table {table}")
            raise Unsaid("", f'it has only "{first[:40]}"')
        if any(row.cells[len(self._sheet.header.cells) :]):
            remedy = f"put quotes round a cell that has a {separator!r} in it"
            raise BadCell(str(len(row.cells)), f"more cells than the header has; {remedy}")
        is_unused = is_nothing(cells["address"]) or re.fullmatch(
            vocabulary.RESERVED, normalized(cells["name"])
        )
        if is_unused and not self._columns.is_ours:
            raise Unsaid("", "it is reserved, or has no address")
        return True

    def _bare_point(self, cells: Cells, place: Place, types: TypeReader) -> Point:
        name = cells["name"]
        if not self._columns.is_ours:
            name = f"{place.table} {place.address}" if is_nothing(name) else " ".join(name.split())
        elif not name:
            raise BadCell("name", "it is empty")
        kind, bits = types.read(cells, place)
        if place.address + kind.registers > ADDRESSES:
            raise BadCell("address", f"its {kind.registers} registers go beyond address {ADDRESSES - 1}")
        return Point(name, place.table, place.address, kind, bits=bits, slave=place.slave)

    def _add(self, point: Point, cells: Cells, line: int) -> None:
        keys = [] if point.bits else [(point.slave, *key) for key in point.keys]
        warn = partial(self._notes.warnings.add, line)
        if earlier := next((self._users[key] for key in keys if key in self._users), None):
            is_same = (earlier.name, earlier.type) == (point.name, point.type) or is_nothing(cells["name"])
            if is_same and not self._columns.is_ours:  # As the second register of a 32-bit value does.
                raise Unsaid("", f"it repeats or continues the row on line {self._lines[earlier]}")
            warn("address", f"it overlaps the row on line {self._lines[earlier]}")
        self._users |= {key: point for key in keys if key not in self._users}
        self._lines[point] = line
        if re.search(r"\n.*[,;\t|].*[,;\t|]|[,;\t|].*[,;\t|].*\n", cells["name"][:200]):
            warn("name", 'it seems to hold other rows; is a quote (") out of place?')
        kind = point.type
        if kind.name != "text" and kind.registers > 1 and not (kind.low_word_first or cells["word_order"]):
            if "little" in cells["byte_order"].lower():
                warn("byte_order", "little swaps only each register's bytes (BADC); or write DCBA or CDAB")
            self._notes.facts["order"] = (
                "long numbers have the high word first; if not, add --word-order little"
            )

    def _check_values(self) -> None:
        for slave in {point.slave for point in self._lines if point.value is not None}:
            contents = contents_of(points := [point for point in self._lines if point.slave == slave])
            for point in points:
                if not point.holds_its_value([contents[key] for key in point.keys]):
                    why = "it overlaps an earlier row, which gives another value"
                    self._notes.mistakes.add(self._lines.pop(point), "value", why)


def _with_distinct_names(points: list[Point]) -> list[Point]:
    """Rows that share a name, such as "Spare", get their table and address after it."""
    uses, taken, result = Counter(point.name for point in points), set(), []
    for number, point in enumerate(points, 1):
        name = point.name if uses[point.name] == 1 else f"{point.name} ({point.place})"
        while name in taken:
            name += f" {number}"
        taken.add(name)
        result.append(point if name == point.name else dataclasses.replace(point, name=name))
    return result
