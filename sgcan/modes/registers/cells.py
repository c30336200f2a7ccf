"""Turns a value into the registers of its entry."""

import functools
import math
import struct
from collections import Counter
from collections.abc import Callable, Mapping
from decimal import Decimal, localcontext
from fractions import Fraction

from sgcan.profile.entries import ReadEntry
from sgcan.profile.register_layout import EXACT_IN_A_FLOAT, age_name
from sgcan.signals import no_value
from sgcan.signals.layout import Signal, in_whole_numbers
from sgcan.signals.no_value import NoValue, Value
from sgcan.signals.source import Selection, Wanted
from sgcan.wire.modbus.datatypes import DataType

TOO_LARGE = NoValue("too-large", "its value does not fit its `type`")
NEVER_WRITTEN = NoValue("never-written", "no master has written it; with `gaps`, it would read as that")
_PHYSICAL = Signal("", start=0, bits=64)  # For a value that is not raw.
_packer = functools.cache(DataType.packer)  # Shared, so that a read touches less memory.


class Cell:
    """One `read` entry, or one register that is written or a gap."""

    own_value: Callable[[float], Value] | None = None  # Given the time. Only if no source has its value.

    def __init__(self, entry: ReadEntry, wanted: Wanted) -> None:
        self.entry, self.wanted, self.size = entry, wanted, 2 * entry.registers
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
        physical = self.wanted.physical(value)
        return None if isinstance(physical, NoValue | bytes) or self.problem(value) else physical


def cell_for(entry: ReadEntry, wanted: Wanted) -> Cell:
    if entry.is_flag:
        return _FlagCell(entry, wanted)
    return {"data": _FrameCell, "text": _TextCell}.get(wanted.kind, _NumberCell)(entry, wanted)


def constant(entry: ReadEntry) -> Cell:
    cell = cell_for(entry, Wanted("constant", math.inf, kind="text" if entry.type == "text" else "number"))
    cell.own_value = lambda _: entry.value or ("" if entry.type == "text" else 0)
    return cell


def read_back(address: int, written: Mapping[int, bytes], gaps: int | None) -> Cell:
    """A register of a `write` entry."""
    cell = _FrameCell(ReadEntry.model_construct(address=address, length=2), Wanted("the written register", 0))
    cell.own_value = lambda _: written.get(address, NEVER_WRITTEN if gaps is None else gaps.to_bytes(2))
    return cell


def age(entry: ReadEntry, of: Cell, its_signal: Selection) -> Cell:
    """The age of another entry's value, in ms. The highest means a problem other than `stale`."""
    cell, highest = (
        _NumberCell(entry, Wanted(age_name(of.wanted.name), of.wanted.stale, "ms")),
        entry.data_type.limits[1],
    )

    def milliseconds(now: float) -> int:
        (value,), arrived_at = its_signal.read(now), its_signal.arrived_at(0)
        if arrived_at is None or of.problem(value) not in (None, no_value.STALE):
            return highest
        # Rounded up, so that it exceeds `stale_ms` exactly when the value is stale.
        return min(max(math.ceil(round((now - arrived_at) * 1000, 6)), 0), highest)

    cell.own_value = milliseconds
    return cell


class _FrameCell(Cell):
    """A message's data as it is."""

    def registers_of(self, value: Value) -> bytes:
        if not isinstance(value, bytes):
            return b""
        length = self.entry.length
        return value[: len(value) // 2 * 2] if len(value) < length else value[:length] + bytes(length % 2)

    def shown(self, value: Value) -> str | None:
        return value[: self.entry.length].hex(" ").upper() if isinstance(value, bytes) else None


class _TextCell(Cell):
    def registers_of(self, value: Value) -> bytes:
        if not isinstance(value, str) or len(value.encode()) > self.entry.length:
            return b""
        return struct.pack(f">{self.entry.registers}H", *self.entry.data_type.encode(value))


class _FlagCell(Cell):
    """A register with one bit set, unless the value is 0. For a coil or discrete input, that is bit 0."""

    def registers_of(self, value: Value) -> bytes:
        if not isinstance(physical := self.wanted.physical(value), int | float):
            return b""
        return (bool(physical) << (self.entry.bit or 0)).to_bytes(2)


class _NumberCell(Cell):
    """The physical value, less the entry's offset and divided by its scale."""

    def __init__(self, entry: ReadEntry, wanted: Wanted) -> None:
        super().__init__(entry, wanted)
        signal, kind = wanted.layout or _PHYSICAL, entry.data_type
        factor, offset, divisor = _in_whole_numbers(signal.factor, signal.offset, entry.scale, entry.offset)
        is_long = (abs(factor) << signal.bits) + abs(offset) > EXACT_IN_A_FLOAT and not signal.is_float
        self._factor, self._offset, self._divisor = factor, offset, Fraction(divisor) if is_long else divisor
        self._pack, self._rounded = _packer(kind), _finite if kind.is_float else round

    def registers_of(self, value: Value) -> bytes:
        try:
            if type(value) is int:
                return self._pack(self._rounded((value * self._factor + self._offset) / self._divisor))
            if type(value) is float:  # As it is written, and not as the nearest binary fraction.
                exact = (Decimal(repr(value)) * self._factor + self._offset) / int(self._divisor)
                return self._pack(self._rounded(exact))
        except (struct.error, ArithmeticError, ValueError):
            pass
        return b""

    def exact(self, value: Value) -> str | None:
        if not ((signal := self.wanted.layout) and isinstance(value, int) and abs(value) >= 1e9):
            return None
        if not isinstance(shown := self.shown(value), float):
            return None
        with localcontext(prec=60):
            exact = value * Decimal(str(signal.factor)) + Decimal(str(signal.offset))
            return None if exact == Decimal(str(shown)) else f"{exact.normalize():f}"


@functools.lru_cache(maxsize=1024)
def _in_whole_numbers(*numbers: float) -> tuple[int, int, int]:
    factor, offset, scale, entrys_offset = (Fraction(str(each)) for each in numbers)
    return in_whole_numbers(factor / scale, (offset - entrys_offset) / scale)


def _finite(number: float | Fraction | Decimal) -> float:
    if not math.isfinite(number):
        raise ValueError(number)
    return float(number)
