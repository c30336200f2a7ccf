"""Keeps the latest frames of the mapped messages. Only multiplexers are decoded here."""

import functools
import operator
import struct
from collections.abc import Iterable
from typing import NamedTuple

from sgcan.signals.layout import Decoder, MuxValues
from sgcan.wire.can import j1939
from sgcan.wire.can.frame import EXTENDED, LENGTH, REMOTE, Batch

_HEADS_AND_DATA = struct.Struct("5s8s").iter_unpack  # A head is a record's info byte and ID.
_MOST_HEADS, _MOST_SELECTIONS = 32768, 256


class Match(NamedTuple):
    """Which frames belong to a message: those with a CAN ID, or with a PGN and perhaps a destination."""

    extended: bool
    number: int  # The CAN ID or the PGN.
    is_pgn: bool = False
    destination: int | None = None


def matches_of(can_id: int, extended: bool) -> dict[Match, int]:
    """Each `Match` that takes a frame, with the J1939 source address. That is 0 for a match by CAN ID."""
    found = {Match(extended, can_id): 0}
    for destination in (None, j1939.destination_of(can_id)) if extended else ():
        found[Match(True, j1939.pgn_of(can_id), True, destination)] = j1939.source_of(can_id)
    return found


class KeptFrame:
    """One sender's latest frame. Each new frame overwrites it, which keeps a full bus cheap."""

    __slots__ = ("at", "data", "length")

    def put(self, now: float, length: int, data: bytes) -> None:
        """`data` is padded to eight bytes."""
        self.at, self.length, self.data = now, length, data


Latest = dict[int, KeptFrame]  # By J1939 source address. A message that is not J1939 has one sender, 0.


class _KeptMultiplexed(KeptFrame):
    """The latest frame of a multiplexed message. Each frame is also kept under its multiplexer values."""

    def __init__(self, inbox: "Inbox", sender: int) -> None:
        self._inbox, self._sender = inbox, sender

    def put(self, now: float, length: int, data: bytes) -> None:
        super().put(now, length, data)
        for latest in self._inbox.selected_by(length, data):
            latest.setdefault(self._sender, KeptFrame()).put(now, length, data)


class Inbox:
    """The latest frames of one message: if it is multiplexed, one for each mapped multiplexer value."""

    def __init__(self, muxes: Iterable[MuxValues]) -> None:
        self.by_mux: dict[MuxValues, Latest] = {mux: {} for mux in ((), *muxes)}
        self.latest = self.by_mux[()]
        multiplexers = [signal for mux in self.by_mux for signal, _ in mux]
        self._selecting_bits = functools.reduce(operator.or_, (signal.mask for signal in multiplexers), 0)
        self._decoder = Decoder(multiplexers) if multiplexers else None
        self._selections: dict[tuple[int, int], list[Latest]] = {}

    def kept_for(self, sender: int) -> KeptFrame:
        """Where to keep a sender's frames. The caller must put a frame there at once."""
        return self.latest.setdefault(
            sender, _KeptMultiplexed(self, sender) if self._decoder else KeptFrame()
        )

    def selected_by(self, length: int, data: bytes) -> list[Latest]:
        """Where to keep a frame of a multiplexed message, by the values of its multiplexers."""
        key = length, int.from_bytes(data, "little") & self._selecting_bits
        if key not in self._selections:
            if len(self._selections) >= _MOST_SELECTIONS + len(self.by_mux):
                self._selections.clear()
            raw = self._decoder.decode(data) if self._decoder else {}
            self._selections[key] = [
                latest
                for mux, latest in self.by_mux.items()
                if mux and all(by.bytes_needed <= length and raw[by.name] in values for by, values in mux)
            ]
        return self._selections[key]


class Inboxes:
    """Sorts a bus's frames into the inboxes of a route."""

    def __init__(self, muxes: dict[Match, list[MuxValues]]) -> None:
        self.by_match = {match: Inbox(each) for match, each in muxes.items()}
        self._kept_by_head: dict[bytes, tuple[KeptFrame, ...]] = {}

    def take(self, batch: Batch, now: float) -> Batch:
        """Keep what is mapped, and return the other frames."""
        known, others = self._kept_by_head, []
        for head, data in _HEADS_AND_DATA(batch):
            targets = known.get(head)
            if targets is None:
                targets = self._find_kept(head)
            if not targets:
                others.append(head + data)
            for kept in targets:
                kept.put(now, head[0] & LENGTH, data)
        return b"".join(others)

    def _find_kept(self, head: bytes) -> tuple[KeptFrame, ...]:
        if len(self._kept_by_head) >= _MOST_HEADS:
            self._kept_by_head.clear()
        info, can_id = head[0], int.from_bytes(head[1:])
        targets = self._kept_by_head[head] = tuple(
            self.by_match[match].kept_for(sender)
            for match, sender in matches_of(can_id, bool(info & EXTENDED)).items()
            if match in self.by_match and not info & REMOTE
        )
        return targets

    def forget(self) -> None:
        """Forget every frame."""
        self._kept_by_head.clear()
        for inbox in self.by_match.values():
            for latest in inbox.by_mux.values():
                latest.clear()
