"""Named values in a device's tables, and the fewest requests that read them."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any

from sgcan.signals.layout import in_whole_numbers
from sgcan.signals.maps.tables import MAX_QUANTITY, Table
from sgcan.wire.modbus.datatypes import DataType, Value

_EXACT = Context(prec=60)  # Enough for a 64-bit number times any scale that is typed.


@dataclass(frozen=True, eq=False)
class Point:
    """One value: a row of a register map, or one of the values in `read holding 0 10`."""

    name: str
    table: Table
    address: int
    type: DataType
    scale: Decimal = Decimal(1)  # The value is the raw one times `scale`, over `divisor`, plus `offset`.
    unit: str = ""  # The engineering unit.
    divisor: Decimal = Decimal(1)
    offset: Decimal = Decimal(0)
    bits: range | None = None  # If only these bits of an unsigned type hold the raw value.
    invalid: tuple[str, ...] = ()  # The raw values that mean "no value", as text so that nan equals nan.
    access: str = ""  # r, rw or w, if the map says.
    min: Decimal | None = None
    max: Decimal | None = None
    value: Value | None = None  # What a test expects, and a slave starts with.
    slave: int | None = None  # Its Modbus unit, if the map says.

    @property
    def end(self) -> int:
        """The first address after this value."""
        return self.address + self.type.registers

    @property
    def keys(self) -> list[tuple[Table, int]]:
        """The table and address of each of its registers."""
        return [(self.table, address) for address in range(self.address, self.end)]

    @property
    def bit(self) -> str:
        """As in a map: 3, or 8 to 15."""
        return " to ".join(map(str, sorted({self.bits[0], self.bits[-1]}))) if self.bits else ""

    @property
    def place(self) -> str:
        return f"{self.table} {self.address}{self.bit and f', bit {self.bit}'}"

    @property
    def step(self) -> Decimal:
        """What one more in the raw value adds."""
        return self.scale / self.divisor

    @functools.cached_property
    def is_scaled(self) -> bool:
        return self.scale != 1 or self.divisor != 1 or self.offset != 0

    @property
    def is_flag(self) -> bool:
        return self.type.name == "bit" or (len(self.bits or ()) == 1 and not self.is_scaled)

    def raw(self, registers: Sequence[int]) -> Any:
        stored = self.type.decode(registers)
        return int(stored) >> self.bits.start & (1 << len(self.bits)) - 1 if self.bits else stored

    @functools.cached_property
    def _scaling(self) -> tuple[int, int, int]:
        return in_whole_numbers(Fraction(self.scale) / Fraction(self.divisor), Fraction(self.offset))

    def scaled(self, raw: float | Decimal) -> float:
        """It is an int if every raw value would give one."""
        if not math.isfinite(raw):
            return float(raw) * float(self.step)
        factor, offset, divisor = self._scaling
        top, bottom = (raw, 1) if isinstance(raw, int) else Decimal(str(raw)).as_integer_ratio()
        top, bottom = top * factor + bottom * offset, bottom * divisor
        try:
            return top if bottom == 1 and not self.type.is_float else top / bottom
        except OverflowError:
            return math.inf if top > 0 else -math.inf

    def number(self, registers: Sequence[int]) -> float:
        """In engineering units, even if it is `invalid` or is shown in hex."""
        return self.scaled(self.raw(registers))

    def decode(self, registers: Sequence[int]) -> Value | None:
        """Its value in engineering units, or None if it has none. A `hex` value is text such as 0x41C8."""
        raw: Value = self.raw(registers)
        if self.invalid and repr(raw) in self.invalid:
            return None
        if self.type.name == "hex":
            return f"0x{raw:04X}"
        return self.scaled(raw) if self.is_scaled and not isinstance(raw, str) else raw

    def encode(self, value: Decimal | Value, old: Sequence[int] = ()) -> list[int]:
        """The registers that come nearest to a value in engineering units. Raises ValueError.

        The bits that are not this point's stay as in `old`.
        """
        if isinstance(value, str):
            return self.type.encode(value)
        above_offset = _EXACT.subtract(Decimal(str(value)), self.offset)
        stored = _EXACT.divide(_EXACT.multiply(above_offset, self.divisor), self.scale)
        if self.type.is_float:
            if stored.is_finite() and math.isinf(float(stored)):
                raise ValueError(f"{value} is too large for {self.type.name}")
            return self.type.encode(float(stored))
        if not stored.is_finite():
            raise ValueError(f"only a float can be {value}")
        if not self.bits:
            return self.type.encode(round(stored))
        mask = (1 << len(self.bits)) - 1
        if not 0 <= round(stored) <= mask:
            raise ValueError(f"bit {self.bit} holds 0 to {mask}, and not {round(stored)}")
        others = int(self.type.decode(old)) & ~(mask << self.bits.start) if old else 0
        return self.type.encode(others | round(stored) << self.bits.start)

    def holds_its_value(self, registers: Sequence[int]) -> bool:
        """Whether the registers give `value`, if there is one."""
        if self.value is None:
            return True
        found, wanted = self.raw(registers), self.raw(self.encode(self.value))
        return bool(found == wanted or repr(found) == repr(wanted))

    def is_within_limits(self, registers: Sequence[int]) -> bool:
        if self.min is self.max is None:
            return True
        value = Decimal(repr(self.number(registers)))
        return (
            not value.is_nan()
            and (self.min is None or self.min <= value)
            and (self.max is None or value <= self.max)
        )

    @property
    def limits(self) -> str:
        """In words. Empty if it has none."""
        if self.min is None:
            return "" if self.max is None else f"at most {self.max}"
        return f"at least {self.min}" if self.max is None else f"{self.min} to {self.max}"


def contents_of(points: Sequence[Point]) -> dict[tuple[Table, int], int]:
    """What a device holds at first, by table and address: each `value`, or else 0 or a limit."""
    contents = {key: 0 for point in points for key in point.keys}
    valued_first = sorted(points, key=lambda point: point.value is None)
    for point in reversed(valued_first):  # So the first `value` wins.
        old, value = [contents[key] for key in point.keys], point.value
        limit = None if point.is_within_limits(old) else point.max if point.min is None else point.min
        if (start := limit if value is None else value) is not None:
            with contextlib.suppress(ValueError):  # A vendor's limit may lie beyond the type.
                contents.update(zip(point.keys, point.encode(start, old), strict=True))
    return contents


@dataclass
class Block:
    """The points that one request reads."""

    table: Table
    address: int
    end: int
    points: list[Point] = field(default_factory=list)

    def __str__(self) -> str:
        return self.table.describe(range(self.address, self.end))

    def split(self, registers: list[int]) -> dict[Point, list[int]]:
        """Each point's part of what the request has read."""
        return {
            each: registers[each.address - self.address : each.end - self.address] for each in self.points
        }


def blocks_for(
    points: Iterable[Point], most: Callable[[Table], int] = MAX_QUANTITY.__getitem__
) -> list[Block]:
    """The fewest requests that read these points, with `most` coils or registers each.

    No request reads a gap between points, since a device may refuse addresses that it lacks.
    No value is split over two requests, since its halves could then be from different moments.
    """
    blocks: list[Block] = []
    for point in sorted(points, key=lambda point: (point.table, point.address, point.end)):
        last = blocks[-1] if blocks and blocks[-1].table is point.table else None
        if not last or point.address > last.end or point.end - last.address > most(point.table):
            blocks.append(last := Block(point.table, point.address, point.end))
        last.end = max(last.end, point.end)
        last.points.append(point)
    return blocks


def most_in_a_read(max_registers: int, table: Table) -> int:
    """How many coils or registers one request may ask for. Sixteen coils count as a register."""
    return 16 * max_registers if table.has_bits else max_registers
