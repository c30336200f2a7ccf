"""Reads a register map, and names every mistake in it by line and column."""

import contextlib
import dataclasses
import math
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal

from sgcan.profile import values
from sgcan.tester import typed_values
from sgcan.tester.maps import columns, spreadsheet
from sgcan.tester.maps.decimal_marks import DecimalMarks
from sgcan.tester.maps.spreadsheet import Row, Sheet, SheetError
from sgcan.tester.points import Point
from sgcan.tester.tables import ADDRESSES, Table, as_reference, reference_hint
from sgcan.wire.modbus.datatypes import DataType

_MOST_SHOWN = 50  # Mistakes, or warnings.
_MAX_ROWS = 2 * ADDRESSES
_HEADER = "name,table,address,type,scale,unit,value"
_NOTHING = ("", "-", "\N{EN DASH}", "\N{EM DASH}", "/")  # What people put in a cell that does not apply.


class MapError(ValueError):
    """A register map cannot be used. The text has a line for each mistake."""


@dataclass
class RegisterMap:
    """A device as its map describes it."""

    points: list[Point] = field(default_factory=list)  # In the file's order, each with a name of its own.
    contents: dict[tuple[Table, int], int] = field(default_factory=dict)  # What it starts with.
    warnings: list[str] = field(default_factory=list)


def load(path: str | os.PathLike[str], orders: DataType = DataType()) -> RegisterMap:  # noqa: B008
    """`orders` gives the word and byte order of rows that have none. Raises MapError."""
    try:
        with open(path, "rb") as file:
            return parse(file.read(spreadsheet.MAX_BYTES + 1), str(path), orders)
    except OSError as error:
        raise MapError(f"{path}: cannot be read ({error.strerror})") from None


def parse(raw: bytes, file: str, orders: DataType = DataType()) -> RegisterMap:  # noqa: B008
    """As `load`, for the bytes of a file."""
    try:
        text = spreadsheet.decode(raw)
        sheet = spreadsheet.read(text, lambda cells: len({*map(columns.column_of, cells[:256])} - {None}))
    except SheetError as error:
        raise MapError(f"{file}{f':{error.line}' if error.line else ''}: {error}") from None
    if sheet is None:
        raise MapError(f"{file}: no row names the columns; begin the file with {_HEADER}")
    if len(sheet.rows) > _MAX_ROWS:
        raise MapError(f"{file}: more than {_MAX_ROWS} rows")
    return _Reader(sheet, file, orders).read()


def _at_most(lines: list[str]) -> list[str]:
    return lines[:_MOST_SHOWN] + ([f"and {len(lines) - _MOST_SHOWN} more"] if lines[_MOST_SHOWN:] else [])


class _Reader:
    """Goes through a sheet, and gathers its points and its mistakes."""

    def __init__(self, sheet: Sheet, file: str, orders: DataType) -> None:
        self._sheet, self._file, self._orders = sheet, file, orders
        self._map = RegisterMap()
        self._mistakes: list[str] = []
        self._line = sheet.header.line
        self._columns = self._read_header()
        numbers = (
            cells[column]
            for cells in map(self._by_column, sheet.rows)
            for column in ("scale", "value")
            if not re.match(r"text|str|ascii", cells["type"], re.IGNORECASE)
        )
        self._marks = DecimalMarks(numbers, sheet.separator)
        self._first_lines: dict[tuple[Table, int], int] = {}  # Of the rows that have each address.
        self._given: set[tuple[Table, int]] = set()  # The addresses that a `value` has filled.

    def read(self) -> RegisterMap:
        if not self._mistakes:
            for row in self._sheet.rows:
                self._line = row.line
                if not self._is_aside(row):
                    self._read_row(row)
        if not self._mistakes and not self._map.points:
            self._mistakes.append(f"{self._file}: it has no rows below its header")
        if self._mistakes:
            raise MapError("\n".join(_at_most(self._mistakes)))
        self._warn_of_references()
        return RegisterMap(
            _with_distinct_names(self._map.points), self._map.contents, _at_most(self._map.warnings)
        )

    def _at(self, column: str, text: str) -> str:
        return f"{self._file}:{self._line}: {f'column {column}: ' if column else ''}{text}"

    @contextlib.contextmanager
    def _column(self, column: str) -> Iterator[None]:
        """Note a ValueError as a mistake in this column of the present line."""
        try:
            yield
        except ValueError as error:
            self._mistakes.append(self._at(column, str(error)))

    def _read_header(self) -> dict[str, int]:
        """Where each column stands."""
        headings, found = self._sheet.header.cells, dict[str, int]()
        for at, column in enumerate(map(columns.column_of, headings)):
            if column in found:
                self._mistakes.append(self._at(column, "it stands twice; remove or rename one"))
            elif column:
                found[column] = at
        missing = [column for column in columns.REQUIRED if column not in found]
        for heading in headings:
            if heading and not columns.column_of(heading):
                meant = columns.resembled_by(heading)
                if meant and meant not in found:
                    self._mistakes.append(self._at(f'"{heading[:40]}"', f'unknown; did you mean "{meant}"?'))
                    missing = [column for column in missing if column != meant]
                else:
                    self._map.warnings.append(self._at(f'"{heading[:40]}"', "not used"))
        self._mistakes += [self._at(column, f"missing; the columns are {_HEADER}") for column in missing]
        return found

    def _by_column(self, row: Row) -> defaultdict[str, str]:
        cells = {column: row.cells[at] for column, at in self._columns.items() if at < len(row.cells)}
        return defaultdict(str, cells)

    def _is_aside(self, row: Row) -> bool:
        """Whether a row is the header again, a comment, or a lone cell such as a section's title."""
        filled, cells = [cell for cell in row.cells if cell], self._by_column(row)
        if all(columns.column_of(cells[column]) == column for column in columns.REQUIRED):
            return True
        if filled[0].startswith("#") and not re.search(r"^\W*\d", cells["address"]):
            return True
        if len(filled) == 1 and not re.search(r"[,;\t|].*[,;\t|]", filled[0]):
            self._map.warnings.append(self._at("", f'skipped, since it has only "{filled[0][:40]}"'))
            return True
        return False

    def _read_row(self, row: Row) -> None:
        cells, mistakes = self._by_column(row), len(self._mistakes)
        if any(row.cells[len(self._sheet.header.cells) :]):
            remedy = f"put quotes round a cell that has a {self._sheet.separator!r} in it"
            self._mistakes.append(self._at(str(len(row.cells)), f"more cells than the header has; {remedy}"))
            return
        table, address, scale = Table.HOLDING, 0, Decimal(1)
        with self._column("name"):
            _require(cells["name"])
        with self._column("address"):
            address = self._address(_require(cells["address"]))
        with self._column("scale"):
            scale = self._scale(cells["scale"])
        before_type = len(self._mistakes)
        with self._column("table"):
            table = columns.table_named(_require(cells["table"]))
        kind = self._type(cells, table) if len(self._mistakes) == before_type else None
        if kind and len(self._mistakes) == mistakes:
            self._add(Point(cells["name"], table, address, kind, scale, cells["unit"]), cells["value"])

    def _address(self, cell: str) -> int:
        if re.fullmatch(r"[0-9a-f]*[a-f][0-9a-f]*", cell, re.IGNORECASE):
            raise ValueError(
                f"write a hex address as 0x{cell}, since one with no letter would pass for decimal"
            )
        found = typed_values.number(self._marks.plain(cell))
        if re.fullmatch(r"\d+[.,]000", cell) and found < 1000:
            raise ValueError(f"{cell} could be a fraction or thousands; write only digits")
        if not found.is_finite() or found != found.to_integral_value() or not 0 <= found < ADDRESSES:
            hint = reference_hint(int(found)) if found.is_finite() else ""
            raise ValueError(hint or f"write a whole number from 0 to {ADDRESSES - 1}, and not {cell[:40]}")
        return int(found)

    def _scale(self, cell: str) -> Decimal:
        scale = typed_values.number(self._marks.plain(cell)) if cell not in _NOTHING else Decimal(1)
        if not scale.is_finite() or not Decimal("1e-30") <= abs(scale) <= Decimal("1e30"):
            raise ValueError(f"{cell[:40]} is no scale; write a factor such as 0.1, or leave it empty")
        return scale

    def _type(self, cells: defaultdict[str, str], table: Table) -> DataType | None:
        low_word_first, low_byte_first = self._orders.low_word_first, self._orders.low_byte_first
        with self._column("word_order"):
            low_word_first = (
                typed_values.is_low_first(cells["word_order"]) if cells["word_order"] else low_word_first
            )
        with self._column("byte_order"):
            low_byte_first = (
                typed_values.is_low_first(cells["byte_order"]) if cells["byte_order"] else low_byte_first
            )
        with self._column("type"):
            name = cells["type"] if cells["type"] not in _NOTHING else "bit" if table.has_bits else "uint16"
            kind = typed_values.data_type(name, low_word_first, low_byte_first)
            if table.has_bits and kind.name not in ("bit", "uint16"):
                raise ValueError(f"the table {table} holds bits; write bit, or leave it empty")
            if kind.name == "bit" and not table.has_bits:
                raise ValueError("a bit is a coil or a discrete input; for a register, write uint16 or hex")
            if kind.name == "text" and not kind.text_registers:
                registers = typed_values.registers_for_text(cells["value"])
                if not cells["value"] or registers > typed_values.MAX_TEXT_REGISTERS:
                    raise ValueError("give the text's length, as in text:8 for 8 registers; 125 is the most")
                return dataclasses.replace(kind, text_registers=registers)
            return DataType("bit") if table.has_bits else kind
        return None

    def _add(self, point: Point, value: str) -> None:
        places = [(point.table, address) for address in range(point.address, point.end)]
        with self._column("scale"):
            if point.scale != 1 and point.type.name in ("bit", "hex", "text"):
                raise ValueError(f"type {point.type.name} has no scale; leave it empty")
        with self._column("address"):
            if point.end > ADDRESSES:
                raise ValueError(f"its {len(places)} registers go beyond address {ADDRESSES - 1}")
        earlier = next((self._first_lines[place] for place in places if place in self._first_lines), None)
        if earlier:
            self._map.warnings.append(self._at("address", f"it overlaps the row on line {earlier}"))
        for place in places:
            self._first_lines.setdefault(place, self._line)
            self._map.contents.setdefault(place, 0)
        if value and (value not in _NOTHING or point.type.name == "text"):
            with self._column("value"):
                new = dict(zip(places, self._registers(point, value), strict=True))
                if any(place in self._given and self._map.contents[place] != new[place] for place in places):
                    raise ValueError(f"it overlaps the row on line {earlier}, which gives another value")
                self._map.contents |= new
                self._given.update(places)
        self._map.points.append(point)

    def _registers(self, point: Point, cell: str) -> list[int]:
        if point.type.name == "text":
            return point.encode(cell)
        if point.type.name == "bit":
            try:
                return [int(values.flag(re.sub(r"(?<=[01])[.,]0+$", "", cell)))]
            except ValueError:
                raise ValueError(f'write 0 or 1, and not "{cell[:40]}"') from None
        wanted = typed_values.number(self._marks.plain(cell), is_hex=point.type.name == "hex")
        try:
            registers = point.encode(wanted)
        except ValueError as error:
            raise ValueError(f"at scale {point.scale}, {error}" if point.scale != 1 else str(error)) from None
        held = point.decode(registers)
        if not isinstance(held, str) and not point.type.is_float and not math.isclose(held, wanted):
            self._map.warnings.append(self._at("value", f"{cell} is rounded to {held}"))
        return registers

    def _warn_of_references(self) -> None:
        """Warn if every register's address looks like a manual's 40001, and not like one on the wire."""
        registers = [point for point in self._map.points if not point.table.has_bits]
        tables = [(as_reference(point.address) or (None,))[0] for point in registers]
        if registers and tables == [point.table for point in registers]:
            hint = reference_hint(registers[0].address)
            self._map.warnings.insert(0, f"{self._file}: its addresses are used as they stand; {hint}")


def _require(cell: str) -> str:
    if not cell:
        raise ValueError("it is empty")
    return cell


def _with_distinct_names(points: list[Point]) -> list[Point]:
    """Rows that share a name, such as "Reserved", get their table and address after it."""
    uses, taken, result = Counter(point.name for point in points), set(), []
    for point in points:
        name = point.name if uses[point.name] == 1 else f"{point.name} ({point.table} {point.address})"
        while name in taken:
            name += "+"
        taken.add(name)
        result.append(dataclasses.replace(point, name=name))
    return result
