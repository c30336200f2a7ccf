"""Takes signals out of a message's data, and tells values from the codes that devices send in their place."""

import contextlib
import functools
import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import replace

from sgcan.signals import labels, no_value
from sgcan.signals.layout import J1939, NMEA2000, DbcSignal, Signal
from sgcan.signals.no_value import NoValue, Value
from sgcan.wire.can import j1939, nmea2000

_FLOATS = {32: struct.Struct(">f"), 64: struct.Struct(">d")}


def pattern_of(raw: float, signal: Signal) -> int | None:
    """The bits of a raw value, which may be written with a sign or without. None if it does not fit."""
    with contextlib.suppress(OverflowError):
        if signal.is_float:
            return int.from_bytes(_FLOATS[signal.bits].pack(raw))
        if -(1 << signal.bits - 1) <= raw < 1 << signal.bits and raw == int(raw):
            return int(raw) % (1 << signal.bits)
    return None


def _in_j1939(described: DbcSignal) -> tuple[Signal, list[tuple[int, str]]]:
    """A signal as a J1939 device sends it, and its codes.

    J1939 has no signed numbers, and makes negative values with an offset. Yet many files mark its signals as
    signed, since their editor does by default. Only a range below zero shows that a maker means it.
    """
    signal = described.signal
    low, high = described.limits or (0, 0)
    if signal.signed and low < 0 <= signal.offset:
        return signal, []
    unsigned = signal._replace(signed=False)
    fits_only_unsigned = signal.physical(1 << signal.bits - 1) < high <= signal.physical(1 << signal.bits)
    return unsigned if signal.offset < 0 or fits_only_unsigned else signal, j1939.codes(signal.bits)


class Coding:
    """What each pattern of a signal's bits means. docs/register-entries.md gives the rules."""

    def __init__(self, described: DbcSignal, protocol: str = "", invalid: Iterable[float] = ()) -> None:
        """The codes of `protocol` are no values, and nor are the raw values in `invalid`."""
        self.described, self.signal = described, described.signal
        self.codes: list[tuple[int, str]] = []  # The lowest pattern of each, highest first.
        bits = self.signal.bits
        self._last_code = (1 << bits) - 1
        self._float = _FLOATS[bits] if self.signal.is_float else None
        if protocol == J1939 and not self._float:
            self.signal, self.codes = _in_j1939(described)
        elif protocol == NMEA2000 and not self._float:
            self._last_code = int(self.signal.raw_range[1])
            self.codes = nmea2000.codes(bits, self._last_code)
        self._first_code = self.codes[-1][0] if self.codes else 1 << bits
        self._sign = 1 << bits - 1 if self.signal.signed else 0
        self._labels = {pattern_of(raw, self.signal): label for raw, label in described.labels}
        self._invalid = {pattern_of(raw, self.signal) for raw in invalid}
        extremes = (-1, *self.signal.raw_range) if self._sign else (-1,)
        self._extremes = set() if self._float else {pattern_of(raw, self.signal) for raw in extremes}
        self._doubtful = {*self._labels, *self._invalid, *self._extremes}

    def value_of(self, pattern: int) -> float | NoValue:
        """The raw value."""
        raw: float = (pattern ^ self._sign) - self._sign
        if self._float and math.isnan(raw := self._float.unpack(pattern.to_bytes(self._float.size))[0]):
            return no_value.NOT_A_NUMBER
        if pattern in self._doubtful or self._first_code <= pattern <= self._last_code:
            label = self._labels.get(pattern, "")
            if reason := self._reason(pattern, raw, label):
                return replace(reason, label=label)
        return raw

    def _reason(self, pattern: int, raw: float, label: str) -> NoValue | None:
        """Why a pattern is no value. The first rule that applies decides."""
        if pattern in self._invalid:
            return no_value.LISTED
        if label and self._is_state and not labels.means_no_value(label):
            return None
        if self._first_code <= pattern <= self._last_code:
            return no_value.BY_CODE[next(code for first, code in self.codes if pattern >= first)]
        if label and (self._is_outside(raw) or (labels.means_no_value(label) and not self._is_state)):
            return no_value.LABELLED
        return no_value.EXTREME if pattern in self._extremes and self._is_outside(raw) else None

    @functools.cached_property
    def _is_state(self) -> bool:
        return labels.is_state(self.described)

    def _is_outside(self, raw: float) -> bool:
        """Whether it is outside the file's range, which may be rounded."""
        low, high = self.described.limits or (-math.inf, math.inf)
        physical = self.signal.physical(raw)
        slack = abs(physical) * 1e-12 + (0 if self._float else abs(self.signal.factor) / 2)
        return not low - slack <= physical <= high + slack


class Decoder:
    """Gives the values of some signals of one message. They may overlap."""

    def __init__(self, codings: Sequence[Coding]) -> None:
        self._needed = [coding.signal.bytes_needed for coding in codings]
        self._size = size = max(self._needed, default=0)
        self._fields = [
            (
                16 * size - signal.end_bit if signal.big_endian else signal.start,
                (1 << signal.bits) - 1,
                value_of,
            )
            for signal, value_of in ((coding.signal, coding.value_of) for coding in codings)
        ]

    def decode(self, data: bytes) -> list[Value]:
        padded = data[: self._size].ljust(self._size, b"\0")
        # The data forwards and then backwards, so that a signal of either byte order is one run of bits.
        bits = int.from_bytes(padded + padded[::-1], "little")
        values: list[Value] = [value_of(bits >> shift & mask) for shift, mask, value_of in self._fields]
        if len(data) >= self._size:
            return values
        return [
            v if n <= len(data) else no_value.SHORT_FRAME for v, n in zip(values, self._needed, strict=True)
        ]
