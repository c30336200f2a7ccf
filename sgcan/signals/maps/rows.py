"""Reads the cells of one row of a register map."""

import dataclasses
import math
import re
from collections.abc import Mapping
from decimal import Decimal

from sgcan.signals.maps import typed_values
from sgcan.signals.maps.decimal_marks import DecimalMarks
from sgcan.signals.maps.notes import Notes
from sgcan.signals.maps.points import Point
from sgcan.signals.maps.tables import Table
from sgcan.wire import words
from sgcan.wire.modbus.datatypes import DataType
from sgcan.wire.modbus.rtu import ADDRESSES
from sgcan.wire.modbus.type_names import Orders

Cells = Mapping[str, str]  # By column.

_NOTHING = ("", "-", "\N{EN DASH}", "\N{EM DASH}", "/")  # What people put in a cell that does not apply.
_table = words.choice(
    {
        "coils": "coil coil-status 0x 线圈",
        "discrete": "discrete-input discrete-inputs input-status di 1x 离散输入",
        "holding": "holding-register holding-registers hr 4x 保持寄存器",
        "input": "input-register input-registers ir 3x 输入寄存器",
    }
)


def _required(cell: str) -> str:
    if not cell:
        raise ValueError("it is empty")
    return cell


class RowReader:
    """Turns rows into points. `orders` applies to the rows that give no word or byte order."""

    def __init__(self, notes: Notes, marks: DecimalMarks, orders: Orders) -> None:
        self._notes, self._marks, self._orders = notes, marks, orders

    def point(self, cells: Cells) -> Point | None:
        """None if the row has a mistake."""
        notes, mistakes = self._notes, len(self._notes.mistakes)
        address, scale, kind = 0, Decimal(1), None
        with notes.column("name"):
            _required(cells["name"])
        with notes.column("address"):
            address = self._address(_required(cells["address"]))
        with notes.column("scale"):
            scale = self._scale(cells["scale"])
        with notes.column("table"):
            table = Table[_table(_required(cells["table"])).upper()]
            with notes.column("type"):
                kind = self._type(cells, table)
        if kind and scale != 1 and kind.name in ("bit", "hex", "text"):
            notes.mistake("scale", f"type {kind.name} has no scale; leave it empty")
        if kind and address + kind.registers > ADDRESSES:
            notes.mistake("address", f"its {kind.registers} registers go beyond address {ADDRESSES - 1}")
        if not kind or len(notes.mistakes) > mistakes:
            return None
        if cells["unit"].isdecimal() and cells["unit"] != "1":
            notes.warn("unit", f"{cells['unit'][:40]} is a number; has a decimal comma split the scale?")
        if re.search(r"\n.*[,;\t|].*[,;\t|]|[,;\t|].*[,;\t|].*\n", cells["name"]):
            notes.warn("name", 'it seems to hold other rows; is a quote (") out of place?')
        return Point(cells["name"], table, address, kind, scale, cells["unit"])

    def _address(self, cell: str) -> int:
        if re.fullmatch(r"[0-9a-f]*[a-f][0-9a-f]*", cell, re.IGNORECASE):
            raise ValueError(
                f"write a hex address as 0x{cell}, since one with no letter would pass for decimal"
            )
        refusal = ValueError(f'write 0 to {ADDRESSES - 1}, in digits alone or as 0x1F, and not "{cell[:40]}"')
        try:
            found = typed_values.number(self._marks.plain(cell))
        except ValueError:
            raise refusal from None
        may_be_thousands = re.fullmatch(r"[1-9]\d*[.,]000", cell) and found < 1000
        if not found.is_finite() or found != found.to_integral_value() or may_be_thousands:
            raise refusal
        if not 0 <= found < ADDRESSES:
            raise refusal
        return int(found)

    def _scale(self, cell: str) -> Decimal:
        scale = typed_values.number(self._marks.plain(cell)) if cell not in _NOTHING else Decimal(1)
        if not scale.is_finite() or not Decimal("1e-30") <= abs(scale) <= Decimal("1e30"):
            raise ValueError(f"{cell[:40]} is not a scale; write a factor such as 0.1, or leave it empty")
        return scale

    def _type(self, cells: Cells, table: Table) -> DataType:
        orders = self._orders
        for column in ("word_order", "byte_order"):
            with self._notes.column(column):
                orders = orders if cells[column] in _NOTHING else orders.with_option(column, cells[column])
        name = cells["type"] if cells["type"] not in _NOTHING else "bit" if table.has_bits else "uint16"
        kind = typed_values.data_type(name, orders)
        if table.has_bits:
            if kind.name not in ("bit", "uint16"):
                raise ValueError(f"the table {table} holds bits; write bit, or leave it empty")
            return DataType("bit")
        if kind.name == "bit":
            raise ValueError("a bit is a coil or a discrete input; for a register, write uint16 or hex")
        if kind.name == "text" and not kind.text_registers:
            registers = typed_values.registers_for_text(cells["value"])
            if not cells["value"] or registers > typed_values.MAX_TEXT_REGISTERS:
                raise ValueError("give the text's length, as in text:8 for 8 registers; 125 is the most")
            return dataclasses.replace(kind, text_registers=registers)
        is_little = "little" in cells["byte_order"].lower() and cells["word_order"] in _NOTHING
        if is_little and kind.name != "text" and kind.registers > 1 and not orders.low_word_first:
            self._notes.warn(
                "byte_order", "little swaps only each register's bytes (BADC); or write DCBA or CDAB"
            )
        return kind

    def registers(self, point: Point, cell: str) -> list[int] | None:
        """What a `value` cell puts into the point's coil or registers, if anything. Raises ValueError."""
        if point.type.name == "text":
            return point.encode(cell) if cell else None
        if cell in _NOTHING:
            return None
        if point.type.name == "bit":
            try:
                return [int(words.flag(re.sub(r"(?<=[01])[.,]0+$", "", cell)))]
            except ValueError:
                raise ValueError(f'write 0 or 1, and not "{cell[:40]}"') from None
        wanted = typed_values.number(self._marks.plain(cell), point.type)
        try:
            registers = point.encode(wanted)
        except ValueError as error:
            raise ValueError(f"at scale {point.scale}, {error}" if point.scale != 1 else str(error)) from None
        held = point.decode(registers)
        if not isinstance(held, str) and not point.type.is_float and not math.isclose(held, wanted):
            self._notes.warn("value", f"{cell} is rounded to {held}")
        return registers
