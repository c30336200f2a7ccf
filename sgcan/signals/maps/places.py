"""Reads where a row's value lies: its table, its address and its bits."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from sgcan.signals.maps import typed_values
from sgcan.signals.maps.columns import Column, Columns
from sgcan.signals.maps.decimal_marks import DecimalMarks
from sgcan.signals.maps.notes import BadCell, Notes
from sgcan.signals.maps.options import HEX_ADDRESS, MapOptions
from sgcan.signals.maps.spellings import is_nothing, roles_of, table_named
from sgcan.signals.maps.tables import REFERENCES, Table, as_reference, base_choices, locate, needs_base
from sgcan.wire.words import normalized, suggest

Cells = Mapping[str, str]  # By role.
_TO = r" ?(?:-|~|\.\.+|to|\N{EN DASH}) ?"
_ADDRESS = re.compile(rf"(?P<first>.+?)(?:{_TO}(?P<last>\w+)|(?:[. ]?bit ?|\.b)(?P<bit>\d\d?))?", re.S)
_BARE_HEX = re.compile(r"(?=.*[a-f])[0-9a-f]{1,4}", re.IGNORECASE)


class Place(NamedTuple):
    slave: int | None
    table: Table
    address: int
    bits: range | None
    registers: int | None  # If the address is a range, such as 150-159.


class PlaceReader:
    """`table` is that of the rows that name none. A title in the sheet can change it."""

    def __init__(self, columns: Columns, options: MapOptions, marks: DecimalMarks, notes: Notes) -> None:
        self._columns, self._base, self._marks, self._notes = columns, options.base, marks, notes
        self.table, column = options.table, columns.by_role["address"]
        self._is_hex = bool(re.search(r"hex|十六|16进", column.heading))
        if self._base is None and re.search(r"\b1\b|plc", column.heading):
            notes.ask("base", f"{column} may not count from 0", ["--base 0", "--base 1", "--base 40001"])
        guess = "0; if the vendor counts from 1, add --base 1"
        notes.facts["base"] = f"addresses count from {guess if self._base is None else self._base}"
        if not self._is_hex:
            self._check_decimal(column)

    def _check_decimal(self, column: Column) -> None:
        """One address such as 001A shows that 0010 may be hex too. So do four digits in every row."""
        padded = next((cell for cell in column.cells if re.fullmatch(r"00[1-9]\d|0[1-9]\d\d", cell)), None)
        odd = next(filter(_BARE_HEX.fullmatch, column.cells), column.has_only(r"\d{4}") and padded)
        if odd and "address" not in self._columns.certain:
            choices = [column.choice(HEX_ADDRESS), column.choice("address")]
            self._notes.ask("hex", f"addresses such as {odd} could be hex or decimal", choices)
        elif padded:
            self._notes.facts["padded"] = f"{padded} is taken as decimal; for hex, write 0x{padded}"

    def read(self, cells: Cells) -> Place:
        """Raises BadCell."""
        if not (parts := _ADDRESS.fullmatch(normalized(cells["address"][:80]))):
            raise BadCell("address", "it is empty")
        if cells["base"] not in ("", "0") or (cells["base"] and self._base):
            raise BadCell("base", "it can only be 0, and then --base is not needed")
        (number, written), base = self._number(parts["first"]), 0 if cells["base"] else self._base
        table = self._table(cells, written, base)
        if base is None and needs_base(written, table):
            self._notes.ask("base", *base_choices(written, table))
            base = 0
        try:
            address = locate(number, written, table := table or Table.HOLDING, base)
        except ValueError as error:
            raise BadCell("address", str(error)) from None
        registers = self._number(parts["last"])[0] - number + 1 if parts["last"] else None
        if registers is not None and registers < 1:
            raise BadCell("address", f'"{parts[0]}" is not a range of addresses')
        return Place(_slave(cells["slave"]), table, address, _bits(parts["bit"] or cells["bit"]), registers)

    def _number(self, cell: str) -> tuple[int, str]:
        """An address as a number, and as it is written but for separators."""
        if self._is_hex and re.fullmatch(r"[0-9a-f]+", cell):
            cell = f"0x{cell}"
        if _BARE_HEX.fullmatch(cell):
            raise BadCell("address", f"write a hex address as 0x{cell.upper()}, or 10 would pass for decimal")
        refusal = BadCell("address", f'write 0 to 65535, in digits alone or as 0x1F, and not "{cell[:40]}"')
        try:
            plain = self._marks.plain(re.sub(r"^x", "0x", cell))
            found = typed_values.number(plain)
        except ValueError:
            raise refusal from None
        is_whole = found.is_finite() and found == found.to_integral_value()
        may_be_thousands = re.fullmatch(r"[1-9]\d*[.,]000", cell) and found < 1000
        if not is_whole or may_be_thousands or not 0 <= found < 10**6:
            raise refusal
        return int(found), plain if re.fullmatch(r"\d+|.*[xh#].*", plain) else str(int(found))

    def _table(self, cells: Cells, written: str, base: int | None) -> Table | None:
        """None if that has to be asked."""
        if table := table_named(cell) if (cell := cells["table"]) else self.table:
            return table
        if cell:
            raise BadCell("table", f'"{cell[:40]}" names no table; {suggest(cell, map(str, Table))}')
        named, _ = as_reference(written) or (None, 0)
        if base == REFERENCES:
            if named and named.has_bits and re.search(r"16|32|64|float", cells["type"], re.IGNORECASE):
                raise BadCell("table", f"{written} would be a bit, but has a register's type; add --table")
            return named or Table.HOLDING
        if "table" in self._columns.by_role:
            raise BadCell("table", "it is empty; fill it in, or add --table")
        choices = [f"--table {each}" for each in (Table.HOLDING, Table.INPUT, Table.COILS, Table.DISCRETE)]
        choices += [
            f"{each.choice('table')} (as function codes)"
            for each in self._columns.unused
            if "table" in roles_of(each.heading) and each.has_only(r"\d+")
        ]
        unless = f" (not needed with --base {REFERENCES})" if named else ""
        self._notes.ask("table", f"no column gives the table{unless}", choices)
        return None


def _bits(cell: str) -> range | None:
    if is_nothing(cell):
        return None
    if not (match := re.fullmatch(rf"(?:bit ?|b)?(\d\d?)(?:{_TO}(?:bit ?|b)?(\d\d?))?", normalized(cell))):
        raise BadCell("bit", f'write a bit such as 0, or several such as 8 to 15, and not "{cell[:40]}"')
    first, last = sorted((int(match[1]), int(match[2] or match[1])))
    return range(first, last + 1)


def _slave(cell: str) -> int | None:
    if is_nothing(cell):
        return None
    if not re.fullmatch(r"[0-9]{1,3}", cell) or int(cell) > 255:
        raise BadCell("slave", f'write a unit from 0 to 255, and not "{cell[:40]}"')
    return int(cell)
