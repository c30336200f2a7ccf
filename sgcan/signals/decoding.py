"""Takes signals out of a message's data, and tells values from the codes that devices send in their place."""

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


def patterns_of(raw_values: Iterable[float], signal: Signal) -> list[int]:
    """The bits of those raw values that fit a signal. They may be written with a sign or without."""
    if signal.is_float:
        form, (_, largest) = _FLOATS[signal.bits], signal.raw_range
        return [int.from_bytes(form.pack(raw)) for raw in raw_values if abs(raw) <= largest]
    size = 1 << signal.bits
    return [int(raw) % size for raw in raw_values if -size // 2 <= raw < size and raw == int(raw)]


def _in_j1939(described: DbcSignal) -> tuple[Signal, list[tuple[int, str]]]:
    """A signal as a J1939 device sends it, and its codes.

    J1939 has no signed numbers, and makes negative values with an offset. Yet many files mark its signals as
    signed, since their editor does by default. Only a range below zero shows that a maker means it, and in a
    standard PGN not even that, if it is just the whole range that an editor fills in.
    """
    signal, pgn = described.signal, j1939.pgn_of(described.message.can_id)
    low, high = described.limits or (0, 0)
    is_filled_in = pgn in j1939.STANDARD_BROADCASTS and math.isclose(
        low, signal.physical_range[0], rel_tol=1e-4
    )
    if signal.signed and low < 0 <= signal.offset and not is_filled_in:
        return signal, []
    if pgn in j1939.FAULT_LISTS and signal.bits == 5:  # An FMI, of which 30 and 31 are values.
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
        self._labels = {at: text for raw, text in described.labels for at in patterns_of([raw], self.signal)}
        self._invalid = patterns_of(invalid, self.signal)
        extremes = (-1, *self.signal.raw_range) if self.signal.signed else (-1,)  # -1 is all ones.
        self._extremes = [] if self._float else patterns_of(extremes, self.signal)
        self._doubtful = {*self._labels, *self._invalid, *self._extremes}
        # The patterns below this are their own raw values.
        self.plain_below = 0 if self._float else min(self._first_code, *self._doubtful)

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
        is_outside = self._is_outside(raw)
        if label and self._is_state and not labels.means_no_value(label, counting_faults=is_outside):
            return None
        if self._first_code <= pattern <= self._last_code:
            return no_value.BY_CODE[next(code for first, code in self.codes if pattern >= first)]
        if label and (is_outside or (labels.means_no_value(label) and not self._is_state)):
            return no_value.LABELLED
        return no_value.EXTREME if pattern in self._extremes and is_outside else None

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
    """Gives the values of signals, which may overlap, from the data of their messages."""

    def __init__(self, signals: Sequence[tuple[int, Coding]], messages: int = 1) -> None:
        """Each signal comes with the index of its message."""
        self._sizes = [0] * messages
        self._members: list[list[tuple[int, int]]] = [[] for _ in range(messages)]  # Index, and bytes needed.
        for at, (message, coding) in enumerate(signals):
            self._members[message].append((at, coding.signal.bytes_needed))
            self._sizes[message] = max(self._sizes[message], coding.signal.bytes_needed)
        self._fields = [
            (
                message,
                _shift(each.signal, self._sizes[message]),
                (1 << each.signal.bits) - 1,
                each.plain_below,
                each,
            )
            for message, each in signals
        ]

    def decode(self, messages: Sequence[bytes | NoValue]) -> list[Value]:
        numbers, lacking = [], []
        for data, size, members in zip(messages, self._sizes, self._members, strict=True):
            if type(data) is not bytes or len(data) < size:
                lacking += _lacking(data, members)
                data = (data if isinstance(data, bytes) else b"").ljust(size, b"\0")
            data = data[:size]
            numbers.append(int.from_bytes(data + data[::-1], "little"))
        values: list[Value] = [
            pattern
            if (pattern := numbers[message] >> shift & mask) < plain_below
            else coding.value_of(pattern)
            for message, shift, mask, plain_below, coding in self._fields
        ]
        for at, reason in lacking:
            values[at] = reason
        return values


def _lacking(data: bytes | NoValue, members: list[tuple[int, int]]) -> list[tuple[int, NoValue]]:
    """The signals that a message does not give, each with the reason."""
    if isinstance(data, NoValue):
        return [(at, data) for at, _ in members]
    return [(at, no_value.SHORT_FRAME) for at, needed in members if needed > len(data)]


def _shift(signal: Signal, size: int) -> int:
    """Its place in data that is followed by its reverse, where either byte order is one run of bits."""
    return 16 * size - signal.end_bit if signal.big_endian else signal.start
