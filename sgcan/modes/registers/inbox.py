"""Keeps the latest frames of the mapped messages. Nothing is decoded here but a multiplexer's new value."""

import functools
import operator
import struct
from collections.abc import Iterable

from sgcan.profile.register_layout import Match, matches_of
from sgcan.wire.can.frame import EXTENDED, LENGTH, REMOTE, Batch
from sgcan.wire.can.signals import Decoder, Page

Heard = tuple[float, int, bytes]  # When a frame came, its length, and its data padded to eight bytes.
Latest = dict[int, Heard]  # By J1939 source address. Under a plain ID there is one sender, 0.

_HEADS_AND_DATA = struct.Struct("5s8s").iter_unpack  # A head is a record's info byte and ID.
_MOST_HEADS, _MOST_SELECTIONS = 32768, 256


class Inbox:
    """One message. If it is multiplexed, each page that is mapped keeps a frame of its own."""

    def __init__(self, pages: Iterable[Page]) -> None:
        self.pages: dict[Page, Latest] = {page: {} for page in ((), *pages)}
        self.latest = self.pages[()]
        multiplexers = [signal for page in self.pages for signal, _ in page]
        self.selecting_bits = functools.reduce(operator.or_, (signal.mask for signal in multiplexers), 0)
        self._decoder = Decoder(multiplexers) if multiplexers else None
        self._selections: dict[tuple[int, int], list[Latest]] = {}

    def pages_of(self, length: int, data: bytes) -> list[Latest]:
        """The pages that a frame of a multiplexed message belongs to."""
        key = length, int.from_bytes(data, "little") & self.selecting_bits
        if key not in self._selections:
            if len(self._selections) >= _MOST_SELECTIONS + len(self.pages):
                self._selections.clear()
            raw = self._decoder.decode(data) if self._decoder else {}
            self._selections[key] = [
                latest
                for page, latest in self.pages.items()
                if page and all(by.bytes_needed <= length and raw[by.name] in values for by, values in page)
            ]
        return self._selections[key]


class Inboxes:
    """Sorts a bus's frames into the inboxes of a route."""

    def __init__(self, pages: dict[Match, list[Page]]) -> None:
        self.by_match = {match: Inbox(each) for match, each in pages.items()}
        self._ways: dict[bytes, list[tuple[Inbox, int, int]]] = {}  # By head: inbox, sender and length.

    def take(self, batch: Batch, now: float) -> Batch:
        """Keep what is mapped, and return the other frames."""
        known, others = self._ways, []
        for head, data in _HEADS_AND_DATA(batch):
            ways = known.get(head)
            if ways is None:
                ways = self._find_ways(head)
            if not ways:
                others.append(head + data)
            for inbox, sender, length in ways:
                inbox.latest[sender] = heard = now, length, data
                if inbox.selecting_bits:
                    for latest in inbox.pages_of(length, data):
                        latest[sender] = heard
        return b"".join(others)

    def _find_ways(self, head: bytes) -> list[tuple[Inbox, int, int]]:
        info, can_id = head[0], int.from_bytes(head[1:])
        if len(self._ways) >= _MOST_HEADS:
            self._ways.clear()
        ways = self._ways[head] = [
            (self.by_match[match], sender, info & LENGTH)
            for match, sender in matches_of(can_id, bool(info & EXTENDED)).items()
            if match in self.by_match and not info & REMOTE
        ]
        return ways

    def forget(self) -> None:
        """Be as if no frame had come."""
        for inbox in self.by_match.values():
            for latest in inbox.pages.values():
                latest.clear()
