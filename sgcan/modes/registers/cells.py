"""Turns the value of a signal into the registers of its entry."""

import functools
import math
import struct
from collections import Counter
from decimal import Decimal, localcontext
from fractions import Fraction

from sgcan.profile.entries import ReadEntry
from sgcan.profile.register_layout import EXACT_IN_A_FLOAT, age_name
from sgcan.signals import no_value
from sgcan.signals.layout import Signal
from sgcan.signals.no_value import NoValue, Value
from sgcan.signals.source import Selection, Wanted
from sgcan.wire.modbus.datatypes import DataType

TOO_LARGE = NoValue("too-large", "its value does not fit its `type`")
_PHYSICAL = Signal("", start=0, bits=64)  # For a source whose values are not raw.
_packer = functools.cache(DataType.packer)  # Shared, so that a read touches less memory.


class Cell:
    """One `read` entry."""

    unit = ""

    def __init__(self, entry: ReadEntry, name: str, stale: float) -> None:
        self.entry, self.name, self.stale = entry, name, stale
        self.size = 2 * entry.registers
        self.refusals: Counter[str] = Counter()  # The reads that were refused because of it, by state.

    def registers_of(self, value: Value) -> bytes:
        """With a `problem`, they are empty or cut short."""
        raise NotImplementedError

    def problem(self, value: Value) -> NoValue | None:
        if isinstance(value, NoValue):
            return value
        if len(self.registers_of(value)) == self.size:
            return None
        return no_value.SHORT_FRAME if isinstance(value, bytes) else TOO_LARGE

    def exact(self, value: Value) -> str | None:
        """The value in full, if `shown` is a float that has too few digits for it."""
        return None

    def shown(self, value: Value) -> float | str | None:
        """For the status."""
        raise NotImplementedError


class FrameCell(Cell):
    """A message's data as it is."""

    def registers_of(self, value: Value) -> bytes:
        if not isinstance(value, bytes):
            return b""
        length = self.entry.length
        return value[: len(value) // 2 * 2] if len(value) < length else value[:length] + bytes(length % 2)

    def shown(self, value: Value) -> str | None:
        return value[: self.entry.length].hex(" ").upper() if isinstance(value, bytes) else None


class SignalCell(Cell):
    """A signal's physical value, divided by the entry's scale."""

    def __init__(self, entry: ReadEntry, wanted: Wanted) -> None:
        super().__init__(entry, wanted.name, wanted.stale)
        self.unit, self._wanted, signal = wanted.unit, wanted, wanted.layout or _PHYSICAL
        self._signal = signal
        self._factor, self._offset, divisor = _in_whole_numbers(signal.factor, signal.offset, entry.scale)
        is_long = (abs(self._factor) << signal.bits) + abs(self._offset) > EXACT_IN_A_FLOAT
        self._divisor = Fraction(divisor) if is_long and not signal.is_float else divisor
        kind = entry.data_type
        self._pack, self._rounded = _packer(kind), _finite if kind.is_float else round

    def registers_of(self, value: Value) -> bytes:
        if type(value) is not int and type(value) is not float:
            return b""
        try:
            if type(value) is float:  # As it is written, and not as the nearest binary fraction.
                exact = (Decimal(repr(value)) * self._factor + self._offset) / int(self._divisor)
                return self._pack(self._rounded(exact))
            return self._pack(self._rounded((value * self._factor + self._offset) / self._divisor))
        except (struct.error, ArithmeticError, ValueError):
            return b""

    def shown(self, value: Value) -> float | None:
        physical = self._wanted.physical(value)
        return physical if isinstance(physical, int | float) and not self.problem(value) else None

    def exact(self, value: Value) -> str | None:
        if (
            not isinstance(value, int)
            or abs(value) < 1e9
            or not isinstance(shown := self.shown(value), float)
        ):
            return None
        with localcontext(prec=60):
            exact = value * Decimal(str(self._signal.factor)) + Decimal(str(self._signal.offset))
            return None if exact == Decimal(str(shown)) else f"{exact.normalize():f}"


@functools.lru_cache(maxsize=1024)
def _in_whole_numbers(factor: float, offset: float, scale: float) -> tuple[int, int, int]:
    """A factor, an offset and a divisor, which give a register from a value. In floats, 0.15 / 0.1 < 1.5."""
    exact_factor, exact_offset = (Fraction(str(each)) / Fraction(str(scale)) for each in (factor, offset))
    divisor = math.lcm(exact_factor.denominator, exact_offset.denominator)
    return int(exact_factor * divisor), int(exact_offset * divisor), divisor


def _finite(number: float | Fraction | Decimal) -> float:
    if not math.isfinite(number):
        raise ValueError(number)
    return float(number)


class AgeCell(Cell):
    """The age of another entry's frame, in ms. Its highest value means a problem other than `stale`."""

    unit = "ms"

    def __init__(self, entry: ReadEntry, of: Cell, its_signal: Selection) -> None:
        super().__init__(entry, age_name(of.name), of.stale)
        self._of, self._its_signal = of, its_signal
        self._pack, self._no_value = _packer(entry.data_type), entry.data_type.limits[1]

    def value(self, now: float) -> int:
        (value,), arrived_at = self._its_signal.read(now), self._its_signal.arrived_at(0)
        if arrived_at is None or self._of.problem(value) not in (None, no_value.STALE):
            return self._no_value
        # Rounded up, so that it exceeds `stale_ms` exactly when the value is stale.
        return min(max(math.ceil(round((now - arrived_at) * 1000, 6)), 0), self._no_value)

    def registers_of(self, value: Value) -> bytes:
        return self._pack(value) if isinstance(value, int) else b""

    def shown(self, value: Value) -> float | None:
        return value if isinstance(value, int) else None
