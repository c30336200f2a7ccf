"""Reads a row's type. If its name leaves the size open, a length or the next address must show it."""

import bisect
import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from sgcan.signals.maps import typed_values
from sgcan.signals.maps.columns import Columns
from sgcan.signals.maps.notes import BadCell, Unsaid
from sgcan.signals.maps.options import EMPTY, MapOptions, option
from sgcan.signals.maps.places import Cells, Place
from sgcan.signals.maps.spellings import TypeName, is_nothing, squeezed, type_named
from sgcan.signals.maps.tables import Table
from sgcan.wire.modbus.datatypes import DataType
from sgcan.wire.modbus.type_names import Orders
from sgcan.wire.words import normalized

# What a length may count, and how many of those a register holds.
_PER_REGISTER = {"byte": 2, "字节": 2, "bit": 16, "word": 1, "reg": 1, "寄存器": 1}


def _remedy(cell: str, *types: str) -> str:
    return "add " + " or ".join(option("types", f"{cell[:40] or EMPTY}={name}") for name in types)


class TypeReader:
    def __init__(self, rows: Sequence[tuple[Cells, Place]], columns: Columns, options: MapOptions) -> None:
        self._is_ours, self._orders = columns.is_ours, options.orders
        self._has_types = "type" in columns.by_role
        self.read_as: dict[str, str] = {}  # By the sheet's name for a type: how it was read, in words.
        self._renamed = {squeezed(theirs): ours for theirs, ours in options.types}
        self._rows_at = Counter(place[:3] for _, place in rows)
        self._rows_with_no_bit_at = Counter(place[:3] for _, place in rows if not place.bits)
        self._starts: defaultdict[tuple[int | None, Table], list[int]] = defaultdict(list)
        for slave, table, address in sorted(self._rows_at, key=lambda place: place[2]):
            self._starts[slave, table].append(address)
        self._of_one_register = {squeezed(cells["type"]) for cells, place in rows if self._room(place) == 1}
        heading = columns.by_role["length"].heading if "length" in columns.by_role else ""
        self._per_register = _counted_in(heading) or self._what_lengths_count(rows)

    def _room(self, place: Place) -> float:
        """How many registers lie between a row's address and the next one."""
        starts = self._starts[place.slave, place.table]
        at = bisect.bisect(starts, place.address)
        return starts[at] - place.address if at < len(starts) else math.inf

    def _what_lengths_count(self, rows: Sequence[tuple[Cells, Place]]) -> float:
        """The numbers' lengths show whether the column counts registers, bytes or bits."""
        votes: Counter[float] = Counter()
        for cells, _ in rows:
            named = type_named(cells["type"])
            if named and re.search(r"16|32|64", named.name) and re.fullmatch(r"[1-9][0-9]?", cells["length"]):
                votes[int(cells["length"]) / DataType(named.name).registers] += 1
        return max((1, 2, 16), key=votes.__getitem__)

    def _registers(self, cells: Cells, place: Place) -> int | None:
        """What the row says of its length."""
        match = re.match(r"[0-9]{1,4}", cells["length"])
        per_register = _counted_in(cells["length"]) or self._per_register
        return place.registers or (math.ceil(int(match[0]) / per_register) if match else None) or None

    def read(self, cells: Cells, place: Place) -> tuple[DataType, range | None]:
        """The type, and the bits of it that hold the value. Raises BadCell."""
        cell = "" if is_nothing(cells["type"]) else cells["type"]
        name = self._renamed.get(squeezed(cell) or EMPTY, cell)
        if not name and self._has_types and not (self._is_ours or place.table.has_bits or place.bits):
            kind_of_fault = Unsaid if is_nothing(cells["value"]) else BadCell
            raise kind_of_fault("", f"it has no type; to read it, {_remedy('', 'uint16', 'int16')}")
        if not (named := type_named(name or "uint16")):
            raise BadCell("type", f'"{name[:40]}" is not known; {_remedy(cell, "TYPE")} with its right type')
        if place.table.has_bits:
            only_bits = f"the table {place.table} holds single bits"
            if place.bits not in (None, range(1)):
                raise BadCell("bit", f"{only_bits}, so each needs its own address")
            if named.name not in ("bit", "uint16"):
                raise BadCell("type", f"{only_bits}; write bit, or leave it empty")
            return DataType("bit"), None
        orders, registers = self._orders_of(cells, named), self._registers(cells, place)
        if named.name == "text":
            return DataType("text", *orders, self._text_registers(name, named, cells, place)), None
        kind = DataType(self._sized(named.name, cell, place, registers), *orders)
        if registers not in (None, kind.registers) and self._room(place) != kind.registers:  # Else a group's.
            raise BadCell("type", f"a {kind.name} does not fit its length of {registers} registers")
        if squeezed(cell) not in ("", kind.name):
            self.read_as[cell] = f"{cell[:20]} as {kind.name}"
        return self._with_bits(kind, named, place)

    def _orders_of(self, cells: Cells, named: TypeName) -> Orders:
        orders = self._orders.with_option("word_order", named.order) if named.order else self._orders
        for column in ("word_order", "byte_order"):
            try:
                orders = orders if is_nothing(cells[column]) else orders.with_option(column, cells[column])
            except ValueError as error:
                raise BadCell(column, str(error)) from None
        return orders

    def _sized(self, name: str, cell: str, place: Place, registers: int | None) -> str:
        """An INT has 16 bits on a PLC, and 32 in C."""
        if name == "bit" and not place.bits:
            raise BadCell("type", f"in a register, a bit needs the column bit; or {_remedy(cell, 'uint16')}")
        if name not in ("int", "uint"):
            return "uint16" if name == "bit" else name
        if registers in (1, 2, 4):
            return f"{name}{16 * registers}"
        if self._is_ours or squeezed(cell) in self._of_one_register:
            return f"{name}16"
        raise BadCell("type", f'"{cell}" could have 16 or 32 bits; {_remedy(cell, f"{name}16", f"{name}32")}')

    def _text_registers(self, cell: str, named: TypeName, cells: Cells, place: Place) -> int:
        count, room, registers = named.length, self._room(place), self._registers(cells, place)
        if count and (normalized(cell).startswith("text") or not registers):
            if normalized(cell).startswith("text") or count == room:
                registers = count
            elif math.ceil(count / 2) <= room < count:
                registers = math.ceil(count / 2)
            elif normalized(cell).startswith("string["):
                registers = count
            else:
                remedy = _remedy(cell, f"text:{math.ceil(count / 2)}", f"text:{count}")
                raise BadCell("type", f'"{cell[:40]}" could count bytes or registers; {remedy}')
        registers = registers or (typed_values.registers_for_text(cells["value"]) if cells["value"] else 0)
        if not 1 <= registers <= typed_values.MAX_TEXT_REGISTERS:
            raise BadCell("type", "give the text's length, as in text:8 for 8 registers; 125 is the most")
        return registers

    def _with_bits(self, kind: DataType, named: TypeName, place: Place) -> tuple[DataType, range | None]:
        bits, is_shared = place.bits, self._rows_at[place[:3]] > 1
        if named.bits or named.name == "int8":
            if not bits and self._rows_with_no_bit_at[place[:3]] > 1:
                raise Unsaid("", "it shares its register, and the sheet does not say in which bits")
            if bits or is_shared or named.bits not in (0, 8):  # A byte that is alone has the whole register.
                first = bits.start if bits else 0
                bits = bits if bits and len(bits) > 1 else range(first, first + (named.bits or 8))
        elif bits == range(1) and not (self._is_ours or is_shared or named.name == "bit"):
            bits = None  # Programs export a 0 for the rows that have no bit.
        if not bits:
            return kind, None
        if kind.is_float or bits.stop > 16 * kind.registers or (kind.limits[0] < 0 and len(bits) > 1):
            raise BadCell("bit", f"a {kind.name} has no such bits that can be read as an unsigned number")
        return DataType(f"uint{16 * kind.registers}", kind.low_word_first, kind.low_byte_first), bits


def _counted_in(text: str) -> int | None:
    """How many of what this heading or cell counts are in a register, if it says."""
    return next((count for word, count in _PER_REGISTER.items() if word in text.lower()), None)
