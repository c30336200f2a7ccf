"""Keeps the latest frames of the mapped messages. Nothing is decoded here but a multiplexer's new value."""

import functools
import operator
import struct
from collections.abc import Iterable

from sgcan.profile.register_layout import Match, matches_of
from sgcan.wire.can.frame import EXTENDED, LENGTH, REMOTE, Batch
from sgcan.wire.can.signals import Decoder, Page

_HEADS_AND_DATA = struct.Struct("5s8s").iter_unpack  # A head is a record's info byte and ID.
_MOST_HEADS, _MOST_SELECTIONS = 32768, 256


class Heard:
    """One sender's latest frame. It is overwritten in place, to keep a full bus cheap."""

    __slots__ = ("at", "data", "length")

    def put(self, now: float, length: int, data: bytes) -> None:
        """`data` is padded to eight bytes."""
        self.at, self.length, self.data = now, length, data


Latest = dict[int, Heard]  # By J1939 source address. Under a plain ID there is one sender, 0.


class _HeardInPages(Heard):
    """That of a multiplexed message, which also keeps each frame under its pages."""

    def __init__(self, inbox: "Inbox", sender: int) -> None:
        self._inbox, self._sender = inbox, sender

    def put(self, now: float, length: int, data: bytes) -> None:
        super().put(now, length, data)
        for latest in self._inbox.pages_of(length, data):
            latest.setdefault(self._sender, Heard()).put(now, length, data)


class Inbox:
    """One message. If it is multiplexed, each page that is mapped keeps a frame of its own."""

    def __init__(self, pages: Iterable[Page]) -> None:
        self.pages: dict[Page, Latest] = {page: {} for page in ((), *pages)}
        self.latest = self.pages[()]
        multiplexers = [signal for page in self.pages for signal, _ in page]
        self._selecting_bits = functools.reduce(operator.or_, (signal.mask for signal in multiplexers), 0)
        self._decoder = Decoder(multiplexers) if multiplexers else None
        self._selections: dict[tuple[int, int], list[Latest]] = {}

    def place_for(self, sender: int) -> Heard:
        """Where to put a sender's frames, one of which has just come."""
        return self.latest.setdefault(sender, _HeardInPages(self, sender) if self._decoder else Heard())

    def pages_of(self, length: int, data: bytes) -> list[Latest]:
        """The pages that a frame of a multiplexed message belongs to."""
        key = length, int.from_bytes(data, "little") & self._selecting_bits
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
        self._places: dict[bytes, tuple[Heard, ...]] = {}  # By head.

    def take(self, batch: Batch, now: float) -> Batch:
        """Keep what is mapped, and return the other frames."""
        known, others = self._places, []
        for head, data in _HEADS_AND_DATA(batch):
            places = known.get(head)
            if places is None:
                places = self._find_places(head)
            if not places:
                others.append(head + data)
            for place in places:
                place.put(now, head[0] & LENGTH, data)
        return b"".join(others)

    def _find_places(self, head: bytes) -> tuple[Heard, ...]:
        if len(self._places) >= _MOST_HEADS:
            self._places.clear()
        info, can_id = head[0], int.from_bytes(head[1:])
        places = self._places[head] = tuple(
            self.by_match[match].place_for(sender)
            for match, sender in matches_of(can_id, bool(info & EXTENDED)).items()
            if match in self.by_match and not info & REMOTE
        )
        return places

    def forget(self) -> None:
        """Be as if no frame had come."""
        self._places.clear()
        for inbox in self.by_match.values():
            for latest in inbox.pages.values():
                latest.clear()
