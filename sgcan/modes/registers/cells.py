"""Turns a kept frame into the registers of its entries, or into the reason why they have no value."""

import math
import struct
from collections import Counter
from collections.abc import Sequence
from typing import Any

from sgcan.profile.entries import ReadEntry
from sgcan.profile.register_layout import Mapped, age_name
from sgcan.signals.inbox import Inbox, KeptFrame, Latest
from sgcan.signals.layout import Decoder
from sgcan.wire.can import j1939

NEVER_HEARD, STALE, AMBIGUOUS = "never-heard", "stale", "ambiguous"
SHORT_FRAME, TOO_LARGE, NOT_A_NUMBER = "short-frame", "too-large", "not-a-number"
PROBLEMS = {
    NEVER_HEARD: "its frame has not come since the route started or the bus came up",
    STALE: "its frame is older than `stale_ms`",
    AMBIGUOUS: "several sources send its PGN; set `source`",
    SHORT_FRAME: "its frame is too short for it",
    TOO_LARGE: "its value does not fit its `type`",
    NOT_A_NUMBER: "its float is no number",
    j1939.NOT_AVAILABLE: 'its sender says "not available"',
    j1939.ERROR: 'its sender says "error"',
    j1939.RESERVED: "its value is one that J1939 reserves",
}


class Cell:
    """The present value of one `read` entry. With a `problem`, `registers` is empty or cut short."""

    unit = ""
    senders: Sequence[int] = ()  # The J1939 sources that made it `ambiguous`.

    def __init__(self, entry: ReadEntry, name: str) -> None:
        self.entry, self.name = entry, name
        self.registers, self.problem = b"", NEVER_HEARD
        self.refusals: Counter[str] = Counter()  # The reads that were refused because of it, by problem.

    def explain(self) -> str:
        """Its problem in words."""
        choices = ", ".join(f"0x{sender:02X}" for sender in self.senders)
        return PROBLEMS[self.problem] + (f" to one of {choices}" if self.problem == AMBIGUOUS else "")

    def take(self, raw: dict[str, Any], length: int, data: bytes) -> None:
        """Fill it from a frame, whose signals have these raw values."""
        raise NotImplementedError

    @property
    def value(self) -> float | str | None:
        """For the status."""
        raise NotImplementedError


class FrameCell(Cell):
    """A frame's data as it is."""

    def take(self, raw: dict[str, Any], length: int, data: bytes) -> None:
        wanted = self.entry.length
        self._data = data[: min(length, wanted)]
        if length < wanted:
            self.registers, self.problem = data[: length // 2 * 2], SHORT_FRAME
        else:
            self.registers, self.problem = self._data + bytes(wanted % 2), ""

    @property
    def value(self) -> str | None:
        return self._data.hex(" ").upper() if self.problem in ("", SHORT_FRAME) else None


class SignalCell(Cell):
    """A signal's physical value, divided by the entry's scale."""

    def __init__(self, mapped: Mapped) -> None:
        super().__init__(mapped.entry, mapped.name)
        assert mapped.dbc_signal is not None
        self.unit, self._signal = mapped.dbc_signal.unit, mapped.dbc_signal.signal
        self._bytes_needed, self._codes, self._divisor = (
            self._signal.bytes_needed,
            mapped.codes,
            mapped.divisor,
        )
        kind = mapped.entry.data_type
        self._pack, self._rounded = kind.packer(), _finite if kind.is_float else round

    def take(self, raw: dict[str, Any], length: int, data: bytes) -> None:
        signal = self._signal
        number = raw[signal.name]
        if length < self._bytes_needed:
            self.registers, self.problem = b"", SHORT_FRAME
        elif self._codes and number >= self._codes[-1][0]:
            self.registers, self.problem = b"", next(code for first, code in self._codes if number >= first)
        else:
            self._physical: float = number * signal.factor + signal.offset
            try:
                self.registers, self.problem = self._pack(self._rounded(self._physical / self._divisor)), ""
            except (struct.error, OverflowError, ValueError):
                self.registers, self.problem = b"", NOT_A_NUMBER if math.isnan(number) else TOO_LARGE

    @property
    def value(self) -> float | None:
        if self.problem:
            return None
        digits = 7 if self._signal.is_float and self._signal.bits == 32 else 14  # The rest is noise.
        return self._physical if isinstance(self._physical, int) else float(f"{self._physical:.{digits}g}")


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise ValueError(number)
    return number


class Group:
    """Entries filled from one frame: they share message, multiplexer values, source and `stale_ms`."""

    def __init__(self, inbox: Inbox, entries: Sequence[Mapped]) -> None:
        first = entries[0]
        self.inbox, self.mux = inbox, first.multiplexer_values
        self.source, self._stale = first.entry.source, first.stale
        self.own_frames = [inbox.by_mux[self.mux]]
        self.cells = [
            SignalCell(each) if each.dbc_signal else FrameCell(each.entry, each.name) for each in entries
        ]
        signals = [each.dbc_signal.signal for each in entries if each.dbc_signal]
        self._decoder = Decoder(signals) if signals else None
        self._filled_from: tuple[int, bytes] | None = None
        self.age: float | None = None  # Of the frame that `refresh` found.

    def refresh(self, frames: list[Latest], now: float) -> None:
        """Fill the cells from the newest of these frames. The same data is not decoded again."""
        sender, senders = self.source, self.inbox.latest
        if sender is None and len(senders) == 1:
            (sender,) = senders
        elif sender is None:
            live = sorted(source for source, kept in senders.items() if now - kept.at <= self._stale)
            if len(live) > 1:
                for cell in self.cells:
                    cell.senders = live
                return self._empty(AMBIGUOUS, age=None)
            sender = max(senders, key=lambda source: senders[source].at, default=0)
        kept = frames[0].get(sender) if len(frames) == 1 else _newest(frames, sender)
        if kept is None:
            return self._empty(NEVER_HEARD, age=None)
        self.age, length, data = now - kept.at, kept.length, kept.data
        if self.age > self._stale:
            self._empty(STALE, self.age)
        elif (length, data) != self._filled_from:
            self._filled_from = length, data
            raw = self._decoder.decode(data) if self._decoder else {}
            for cell in self.cells:
                cell.take(raw, length, data)

    def _empty(self, problem: str, age: float | None) -> None:
        self._filled_from, self.age = None, age
        for cell in self.cells:
            cell.registers, cell.problem = b"", problem


def _newest(frames: list[Latest], sender: int) -> KeptFrame | None:
    return max((each[sender] for each in frames if sender in each), key=lambda kept: kept.at, default=None)


class AgeCell(Cell):
    """The age of another entry's frame, in ms. Its highest value means a problem other than `stale`."""

    unit = "ms"

    def __init__(self, entry: ReadEntry, of: Cell, group: Group) -> None:
        super().__init__(entry, age_name(of.name))
        self._of, self._group, self.problem = of, group, ""
        self._pack, self._no_value = entry.data_type.packer(), entry.data_type.limits[1]

    def refresh(self, now: float) -> None:
        group = self._group
        group.refresh(group.own_frames, now)
        if group.age is None or self._of.problem not in ("", STALE):
            self._age_ms = self._no_value
        else:  # Rounded up, so that it exceeds `stale_ms` exactly when the value is stale.
            self._age_ms = min(max(math.ceil(round(group.age * 1000, 6)), 0), self._no_value)
        self.registers = self._pack(self._age_ms)

    @property
    def value(self) -> int:
        return self._age_ms
