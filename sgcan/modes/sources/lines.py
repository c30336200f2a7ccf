"""`protocol = "text"` and `"nmea0183"`: cuts a port's bytes into lines, and keeps the values in them."""

import math
import re
from dataclasses import dataclass

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import NO_SIDE, ONLY_PEER, Event, Peer, Send
from sgcan.contract.traits import PortTraits
from sgcan.modes.one_port import OnePortMode, PortState, next_beat
from sgcan.profile.sources import LineSourceSettings, TextSourceSettings
from sgcan.signals import nmea0183, patterns
from sgcan.signals.no_value import NoValue
from sgcan.signals.store import Store

LONGEST_LINE = 1024
_NO_MATCH = NoValue("no-match", "a later line matched no pattern")
_INCOMPLETE = NoValue("incomplete", "a later line was damaged, had no end, or came right after connecting")
_MOST_PEERS = 256
_TIMEOUT_S = 1.0  # After this silence, a line with no end is dropped.
_LONGEST_PAUSE_S = 0.25  # After this silence, the first byte that is heard begins a line.


@dataclass(slots=True)
class _Arriving:
    """One peer's next line."""

    may_be_tail: bool = False  # Its start may have come before we listened.
    has_hole: bool = False
    data: bytes = b""
    times_out_at: float = math.inf


class LineListener(OnePortMode):
    """A subclass gives `_take`."""

    def __init__(self, settings: LineSourceSettings, traits: PortTraits) -> None:
        self.source, self._settings, self._traits = Store(settings.signals), settings, traits
        self.unmatched: tuple[bytes, Reason, float] | None = None  # The latest line that was dropped.
        self._split = re.compile(re.escape(settings.delimiter or b"") or rb"[\r\n]+").split
        self._arriving: dict[Peer, _Arriving] = {}
        self._poll_at = math.inf

    def _take(self, line: bytes, arrived_at: float, may_be_tail: bool) -> Reason | None:
        """Keep a line's values, or say why it is dropped."""
        raise NotImplementedError

    def _lose_line(self, reason: Reason, arrived_at: float) -> None:
        """Called for each line that is dropped."""

    def hear(self, data: bytes, now: float, peer: Peer, arrived_at: float) -> list[Event]:
        events: list[Event] = []
        arriving = self._arriving.pop(peer, None) or _Arriving()
        *lines, rest = self._split(arriving.data + data)
        for line in lines:
            if arriving.has_hole or len(line) > LONGEST_LINE:
                events += self._drop(line, Reason.INCOMPLETE, arrived_at)
            elif line.strip() and (reason := self._take(line, arrived_at, arriving.may_be_tail)):
                events += self._drop(line, reason, arrived_at)
            arriving = _Arriving()
        if len(rest) > LONGEST_LINE:
            events += self._drop(rest, Reason.INCOMPLETE, arrived_at)
            rest, arriving.has_hole = b"", True
        arriving.data, self._arriving[peer] = rest, arriving
        self._await_end(arriving, now)
        if len(self._arriving) > _MOST_PEERS:
            events += self.peer_left(0, next(iter(self._arriving)), now)
        return events

    def _await_end(self, arriving: _Arriving, now: float) -> None:
        if arriving.data.strip() or arriving.has_hole:
            arriving.times_out_at = now + _TIMEOUT_S + self._traits.latency
            self.wake(arriving.times_out_at)

    def _drop(self, line: bytes, reason: Reason, arrived_at: float) -> list[Event]:
        if reason is not Reason.FILTERED:
            self._lose_line(reason, arrived_at)
            self.unmatched = line[:LONGEST_LINE], reason, arrived_at
        return [Drop(reason, data=line)]

    def damaged(self, side: int, now: float) -> list[Event]:
        arriving = self._arriving.setdefault(ONLY_PEER, _Arriving())
        arriving.has_hole = True
        self._await_end(arriving, now)
        self._lose_line(Reason.DAMAGED, now)
        return []

    def joined_mid_message(self, peer: Peer) -> None:
        self._arriving.setdefault(peer, _Arriving(may_be_tail=True))

    def peer_left(self, side: int, peer: Peer, now: float) -> list[Event]:
        rest = self._arriving.pop(peer).data if peer in self._arriving else b""
        return self._drop(rest, Reason.INCOMPLETE, now) if rest.strip() else []

    def tick(self, now: float) -> list[Event]:
        self.deadline, events = None, list[Event]()
        if now >= self._poll_at and (poll := self._settings.poll) and (period := self._settings.period):
            self._poll_at = next_beat(self._poll_at, period, now)
            events.append(Send(NO_SIDE, poll, expires_at=self._poll_at, priority=True))
        for peer in [peer for peer, each in self._arriving.items() if now >= each.times_out_at]:
            events += self.peer_left(0, peer, now)
            self._arriving[peer] = _Arriving(may_be_tail=True)
        self.wake(min([self._poll_at, *(each.times_out_at for each in self._arriving.values())]))
        return events

    def follow(self, port: PortState, now: float) -> list[Event]:
        was, self.port, events = self.port, port, list[Event]()
        if port.is_reachable != was.is_reachable:
            self._poll_at = now if port.is_reachable and self._settings.poll else math.inf
            self.wake(self._poll_at)
        if was.is_up and not port.is_up:  # Newer lines will be missed.
            events += [drop for peer in [*self._arriving] for drop in self.peer_left(0, peer, now)]
            self.source.forget()
        return events


class TextListener(LineListener):
    def __init__(self, settings: TextSourceSettings, traits: PortTraits) -> None:
        super().__init__(settings, traits)
        self.lead_in = _LONGEST_PAUSE_S + traits.latency
        self._patterns = settings.compiled
        self._fit_no_tail = patterns.that_fit_no_tail(self._patterns)

    def _take(self, line: bytes, arrived_at: float, may_be_tail: bool) -> Reason | None:
        for pattern in self._patterns:
            if (values := pattern.values_in(line)) is not None:
                if may_be_tail and pattern not in self._fit_no_tail:
                    return Reason.INCOMPLETE
                self.source.put(values.items(), arrived_at)
                return None
        return Reason.NO_MATCH

    def _lose_line(self, reason: Reason, arrived_at: float) -> None:
        """It may have said "overload"."""
        self.source.take_away(_NO_MATCH if reason is Reason.NO_MATCH else _INCOMPLETE, arrived_at)


class NmeaListener(LineListener):
    def _take(self, line: bytes, arrived_at: float, may_be_tail: bool) -> Reason | None:
        try:
            values = nmea0183.values_in(line)
        except ValueError:
            return Reason.BAD_SENTENCE
        self.source.put(values.items(), arrived_at)
        return None if values else Reason.FILTERED
