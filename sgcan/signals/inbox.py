"""Keeps the latest data of the messages in use. Only multiplexers are decoded here."""

import functools
import operator
from collections.abc import Iterable
from typing import NamedTuple

from sgcan.signals.decoding import Coding, Decoder
from sgcan.signals.layout import DbcSignal, Message, MuxValues
from sgcan.signals.no_value import NoValue
from sgcan.signals.source import Kept
from sgcan.wire.can import j1939

_MOST_SELECTIONS = 256
_ANY_MESSAGE = Message("", 0, False, 0)

Sender = tuple[int, int | None]  # A J1939 source and destination. Any other message has one sender.


class Match(NamedTuple):
    """Which frames belong to a message: those with a CAN ID, or with a PGN and perhaps certain addresses."""

    extended: bool
    number: int  # The CAN ID or the PGN.
    is_pgn: bool = False
    source: int | None = None
    destination: int | None = None
    is_fast_packet: bool = False


def matches_of(can_id: int, extended: bool) -> list[Match]:
    """Each `Match` that takes a frame."""
    found = [Match(extended, can_id)]
    for destination in {None, j1939.destination_of(can_id)} if extended else ():
        for source in (None, j1939.source_of(can_id)):
            found += (
                Match(True, j1939.pgn_of(can_id), True, source, destination, fast) for fast in (False, True)
            )
    return found


Latest = dict[Sender, Kept[bytes]]


class _KeptMultiplexed(Kept[bytes]):
    """The latest frame of a multiplexed message. Each frame is also kept under its multiplexer values."""

    def __init__(self, inbox: "Inbox", sender: Sender) -> None:
        super().__init__()
        self._inbox, self._sender = inbox, sender

    def put(self, at: float, data: bytes | NoValue) -> None:
        super().put(at, data)
        for latest in self._inbox.selected_by(data, self._sender):
            (latest.get(self._sender) or latest.setdefault(self._sender, Kept())).put(at, data)


class Inbox:
    """The latest data of one message: if it is multiplexed, for each multiplexer value in use."""

    def __init__(self, muxes: Iterable[MuxValues]) -> None:
        self.latest: Latest = {}
        self.by_mux: dict[MuxValues, Latest] = {mux: {} for mux in muxes if mux}
        self._multiplexers = list({signal for mux in self.by_mux for signal, _ in mux})
        self._selecting_bits = functools.reduce(operator.or_, (each.mask for each in self._multiplexers), 0)
        self._decoder = Decoder([(0, Coding(DbcSignal(_ANY_MESSAGE, each))) for each in self._multiplexers])
        self._selections: dict[tuple[int, int], list[Latest]] = {}

    def with_values(self, mux: MuxValues) -> Latest:
        return self.by_mux[mux] if mux else self.latest

    def kept_for(self, sender: Sender) -> Kept[bytes]:
        """Where to keep a sender's messages. The caller must put one there at once."""
        return self.latest.setdefault(sender, _KeptMultiplexed(self, sender) if self.by_mux else Kept())

    def selected_by(self, data: bytes | NoValue, sender: Sender) -> Iterable[Latest]:
        """Where to keep a multiplexed message. One that was lost may have had any of its sender's values."""
        if isinstance(data, NoValue):
            return [latest for latest in self.by_mux.values() if sender in latest]
        key = len(data), int.from_bytes(data, "little") & self._selecting_bits
        if key not in self._selections:
            if len(self._selections) >= _MOST_SELECTIONS + len(self.by_mux):
                self._selections.clear()
            decoded = zip(self._multiplexers, self._decoder.decode([data]), strict=True)
            raw = {signal: value for signal, value in decoded if isinstance(value, int)}
            self._selections[key] = [
                latest
                for mux, latest in self.by_mux.items()
                if all(by in raw and any(raw[by] in each for each in ranges) for by, ranges in mux)
            ]
        return self._selections[key]

    def forget(self) -> None:
        for latest in (self.latest, *self.by_mux.values()):
            latest.clear()
