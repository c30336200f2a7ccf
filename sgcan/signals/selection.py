"""Reads signals from the kept messages. No value is made up, and none outlives `stale_ms`.

A message is decoded only when someone reads it, and once for all its signals in that read.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from sgcan.signals import faults, no_value
from sgcan.signals.decoding import Coding, Decoder
from sgcan.signals.inbox import Inbox, Kept, Match, Sender
from sgcan.signals.layout import MuxValues, is_within
from sgcan.signals.no_value import NoValue, Value


class Wanted(NamedTuple):
    """A signal that someone reads from a bus. With no `coding`, it is the message's whole data."""

    match: Match
    stale: float  # In seconds, as is `request_period`.
    coding: Coding | None = None
    request_period: float | None = None

    @property
    def mux(self) -> MuxValues:
        return self.coding.described.multiplexer_values if self.coding else ()


class Reading(NamedTuple):
    """For each signal, its value, and when its message arrived if one did."""

    values: list[Value]
    arrivals: list[float | None]


class Selection:
    """Signals that are read again and again."""

    def __init__(self, signals: Sequence[Wanted], inboxes: Mapping[Match, Inbox], together: bool) -> None:
        """Read `together`, a signal that is not multiplexed comes from the same frame as one that is."""
        groups: defaultdict[Hashable, list[int]] = defaultdict(list)
        muxes: defaultdict[Match, set[MuxValues]] = defaultdict(set)
        for at, each in enumerate(signals):
            groups[each.match, each.mux, each.stale, each.coding and each.coding.described.message].append(at)
            muxes[each.match].add(each.mux)
        self._groups = []
        for members in groups.values():
            first = signals[members[0]]
            frames = _narrowest(first.mux, muxes[first.match]) if together else [first.mux]
            self._groups.append(_Group([signals[at] for at in members], inboxes[first.match], frames))
        grouped = [at for members in groups.values() for at in members]
        self._order = sorted(range(len(signals)), key=grouped.__getitem__)

    def read(self, now: float) -> Reading:
        values: list[Value] = []
        arrivals: list[float | None] = []
        for group in self._groups:
            found, arrived_at = group.read(now)
            values += found
            arrivals += [arrived_at] * len(found)
        return Reading([values[at] for at in self._order], [arrivals[at] for at in self._order])


def _narrowest(mux: MuxValues, read_with: set[MuxValues]) -> list[MuxValues]:
    """The frames that may give a signal. One read should mix as few of a message's frames as possible."""
    within = {other for other in read_with if is_within(other, mux)}
    return [each for each in within if not any(is_within(o, each) and not is_within(each, o) for o in within)]


class _Group:
    """Signals that come from one frame: they share the message, the multiplexer values and `stale_ms`."""

    def __init__(self, signals: Sequence[Wanted], inbox: Inbox, frames: list[MuxValues]) -> None:
        self._count, self._stale = len(signals), signals[0].stale
        self._senders = inbox.latest
        self._frames = [inbox.by_mux[mux] if mux else inbox.latest for mux in frames]
        codings = [each.coding for each in signals if each.coding]
        self._decoder = Decoder(codings) if codings else None
        self._is_dm1 = bool(codings) and codings[0].described.message is faults.MESSAGE

    def read(self, now: float) -> tuple[list[Value], float | None]:
        kept = self._newest(now)
        if isinstance(kept, NoValue):
            return [kept] * self._count, None
        data = kept.data if now - kept.at <= self._stale else no_value.STALE
        if isinstance(data, NoValue) or not self._decoder:
            return [data] * self._count, kept.at
        return self._decoder.decode(faults.as_table(data) if self._is_dm1 else data), kept.at

    def _newest(self, now: float) -> Kept | NoValue:
        senders = self._senders
        if len(senders) == 1:
            (sender,) = senders
        elif len(live := [each for each, kept in senders.items() if now - kept.at <= self._stale]) > 1:
            return _ambiguous(live)
        else:
            sender = max(senders, key=lambda each: senders[each].at, default=(0, None))
        newest = None
        for latest in self._frames:
            if (kept := latest.get(sender)) and (newest is None or kept.at > newest.at):
                newest = kept
        return newest or no_value.NEVER_HEARD


def _ambiguous(live: list[Sender]) -> NoValue:
    key, addresses = "source", {source for source, _ in live}
    if len(addresses) == 1:
        key, addresses = "destination", {destination or 0 for _, destination in live}
    choices = ", ".join(f"0x{address:02X}" for address in sorted(addresses))
    return NoValue("ambiguous", f"its PGN comes with several {key}s; set `{key}` to one of {choices}")
