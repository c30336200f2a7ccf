"""Named values in a device's tables, and the fewest requests that read them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Context, Decimal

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
    scale: Decimal = Decimal(1)  # The value in engineering units is the stored number times this.
    unit: str = ""  # The engineering unit.

    @property
    def end(self) -> int:
        """The first address after this value."""
        return self.address + self.type.registers

    def decode(self, registers: Sequence[int]) -> Value:
        """Its value in engineering units. A `hex` value is text such as 0x41C8."""
        stored = self.type.decode(registers)
        if self.type.name == "hex":
            return f"0x{stored:04X}"
        if isinstance(stored, str) or self.scale == 1:
            return stored
        if not math.isfinite(stored):
            return stored * float(self.scale)
        scaled = _EXACT.multiply(Decimal(repr(stored)), self.scale)
        is_whole = isinstance(stored, int) and self.scale == self.scale.to_integral_value()
        return int(scaled) if is_whole else float(scaled)

    def encode(self, value: Decimal | str) -> list[int]:
        """The registers that come nearest to a value in engineering units. Raises ValueError."""
        if isinstance(value, str):
            return self.type.encode(value)
        stored = _EXACT.divide(value, self.scale)
        if self.type.is_float:
            if stored.is_finite() and math.isinf(float(stored)):
                raise ValueError(f"{value} is too large for {self.type.name}")
            return self.type.encode(float(stored))
        if not stored.is_finite():
            raise ValueError(f"only a float can be {value}")
        return self.type.encode(round(stored))


@dataclass
class Block:
    """The points that one request reads."""

    table: Table
    address: int
    end: int
    points: list[Point] = field(default_factory=list)

    def __str__(self) -> str:
        return self.table.describe(range(self.address, self.end))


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
