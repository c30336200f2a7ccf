"""Reads signals from a bus's kept messages.

A message is decoded only when someone reads it, and once for all its signals in that read.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass

from sgcan.signals import faults, no_value
from sgcan.signals.decoding import Coding, Decoder
from sgcan.signals.inbox import Inbox, Match, Sender
from sgcan.signals.layout import NMEA2000, MuxValues, is_within
from sgcan.signals.no_value import NoValue, Value
from sgcan.signals.source import Wanted


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class CanWanted(Wanted):
    """A signal that someone reads from a bus. With no `coding`, it is the message's whole data."""

    match: Match
    protocol: str
    coding: Coding | None
    request_period: float | None  # In seconds.

    @property
    def has_instances(self) -> bool:
        """Whether each multiplexer value may have a sender of its own."""
        return self.protocol == NMEA2000

    @property
    def mux(self) -> MuxValues:
        return self.coding.described.multiplexer_values if self.coding else ()

    @property
    def is_fault(self) -> bool:
        return self.coding is not None and self.coding.described.message is faults.MESSAGE


class CanSelection:
    def __init__(self, signals: Sequence[CanWanted], inboxes: Mapping[Match, Inbox], together: bool) -> None:
        """Read `together`, a signal that is not multiplexed comes from the same frame as one that is."""
        muxes: defaultdict[Match, set[MuxValues]] = defaultdict(set)
        for each in signals:
            muxes[each.match].add(each.mux)
        numbers: dict[Hashable, int] = {}
        self._groups: list[_Group] = []
        self._group_of: list[int] = []
        for each in signals:
            key = each.match, each.mux, each.stale, each.is_fault, each.has_instances
            if key not in numbers:
                numbers[key] = len(self._groups)
                frames = _narrowest(each.mux, muxes[each.match]) if together else [each.mux]
                self._groups.append(_Group(each, inboxes[each.match], frames))
            self._group_of.append(numbers[key])
        coded = [
            (group, each.coding) for group, each in zip(self._group_of, signals, strict=True) if each.coding
        ]
        self._decoder = Decoder(coded, len(numbers))
        self._whole_data = [at for at, each in enumerate(signals) if not each.coding]

    def read(self, now: float) -> list[Value]:
        messages = [group.read(now) for group in self._groups]
        values = self._decoder.decode(messages)
        for at in self._whole_data:
            values.insert(at, messages[self._group_of[at]])
        return values

    def arrived_at(self, index: int) -> float | None:
        return self._groups[self._group_of[index]].arrived_at


def _narrowest(mux: MuxValues, read_with: set[MuxValues]) -> list[MuxValues]:
    """The frames that may give a signal. One read should mix as few of a message's frames as possible."""
    within = {other for other in read_with if is_within(other, mux)}
    return [each for each in within if not any(is_within(o, each) and not is_within(each, o) for o in within)]


class _Group:
    """Finds the frame for signals that share a message, multiplexer values and `stale_ms`."""

    def __init__(self, signal: CanWanted, inbox: Inbox, frames: list[MuxValues]) -> None:
        self._stale, self._is_dm1 = signal.stale, signal.is_fault
        self._senders = inbox.with_values(signal.mux if signal.has_instances else ())
        self._frames = [inbox.with_values(mux) for mux in frames]
        self.arrived_at: float | None = None

    def read(self, now: float) -> bytes | NoValue:
        senders: Collection[Sender] = self._senders
        newest = self.arrived_at = None
        if len(senders) > 1 and len(senders := self._live_senders(now)) > 1:
            return _ambiguous(senders)
        for sender in senders:
            for latest in self._frames:
                if (kept := latest.get(sender)) and (newest is None or kept.at > newest.at):
                    newest = kept
        if newest is None:
            return no_value.NEVER_HEARD
        self.arrived_at, data = newest.at, newest.read(now, self._stale)
        return faults.as_table(data) if self._is_dm1 and isinstance(data, bytes) else data

    def _live_senders(self, now: float) -> list[Sender]:
        """If all have fallen silent, the last to do so."""
        live = [sender for sender, kept in self._senders.items() if now - kept.at <= self._stale]
        return live or [max(self._senders, key=lambda sender: self._senders[sender].at)]


def _ambiguous(live: Collection[Sender]) -> NoValue:
    key, addresses = "source", {source for source, _ in live}
    if len(addresses) == 1:
        key, addresses = "destination", {destination or 0 for _, destination in live}
    choices = ", ".join(f"0x{address:02X}" for address in sorted(addresses))
    return NoValue("ambiguous", f"its PGN comes with several {key}s; set `{key}` to one of {choices}")
