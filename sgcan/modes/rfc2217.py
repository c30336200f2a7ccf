"""Mode `raw` with `rfc2217`: a server's clients speak Telnet, and one of them may set the line.

The first client that sets anything owns the line, until it has left and its data has gone out.
Other clients cannot change the settings: they are answered with the current ones.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import ONLY_PEER, ChangeLine, ClosePeer, DiscardOutput, Event, Peer, Send
from sgcan.contract.line import LineState, ModemLines
from sgcan.modes.base import Mode
from sgcan.wire.serial.rfc2217 import NOTHING, Purge, Session, Setting, escape

LINE, SERVER = 0, 1
_FULL = 4096  # The clients are paused once this many bytes wait behind a change of settings.
_COMMAND_COUNTS_AS = 16
_MOST_WITHHELD = 65536

_Step = bytes | Setting | Purge | None  # None means that the client has left.


class Rfc2217Mode(Mode):
    """Takes the clients' data and commands strictly in order. `plain` packs the data.

    After a `ChangeLine` it passes nothing more to the line until `change_ended` is called.
    """

    line: LineState  # The engine sets this before any client joins.

    def __init__(self, plain: Mode) -> None:
        self._plain, self.lead_in = plain, plain.lead_in
        self._modem = ModemLines()
        self._sessions: dict[Peer, Session] = {}
        self.owner: Peer | None = None
        self._waiting: deque[tuple[Peer, _Step]] = deque()
        self._waiting_size = 0
        self._changing: tuple[Peer, Setting | None] | None = None

    @property
    def is_full(self) -> bool:
        return self._waiting_size > _FULL

    def peers_joined(self, peers: Iterable[Peer]) -> list[Event]:
        """Greet those of the server's clients that are new."""
        for peer in peers:
            if peer not in self._sessions:
                self._sessions[peer] = Session(self._modem)
        return self._output()

    def modem_changed(self, modem: ModemLines) -> list[Event]:
        if modem != self._modem:
            self._modem = modem
            for session in self._sessions.values():
                session.modem_changed(modem)
        return self._output()

    def probe(self, peer: Peer) -> list[Event]:
        """Send a client something harmless. If it has closed, its system then resets the connection."""
        if session := self._sessions.get(peer):
            session.write(NOTHING)
        return self._output()

    def feed(
        self, side: int, data: bytes, now: float, peer: Peer = ONLY_PEER, expires_at: float = math.inf
    ) -> list[Event]:
        if side == LINE:
            return self._from_plain(self._plain.feed(LINE, data, now))
        events: list[Event] = []
        for found in self._sessions[peer].feed(data):
            if isinstance(found, Drop):
                events.append(found)
            elif isinstance(found, Purge) and peer == self.owner:  # At once: it may be meant to end a hold.
                events += self._purge(peer, found)
            else:
                self._enqueue(peer, found)
                events += self._run_waiting(now)
        return events + self._output()

    def _enqueue(self, peer: Peer, step: _Step) -> None:
        self._waiting.append((peer, step))
        self._waiting_size += _size(step)

    def _run_waiting(self, now: float) -> list[Event]:
        events: list[Event] = []
        while self._waiting and not self._changing:
            peer, step = self._waiting.popleft()
            self._waiting_size -= _size(step)
            if isinstance(step, bytes):
                events += self._plain.feed(SERVER, step, now, peer)
            elif isinstance(step, Setting):
                events += self._set(peer, step)
            elif isinstance(step, Purge):
                events += self._purge(peer, step)
            elif peer == self.owner:
                self._changing = peer, None
                events.append(ChangeLine())
        return events

    def _claim(self, peer: Peer) -> bool:
        """Make this client the owner if the line has none. Returns whether it is the owner."""
        if self.owner is None:
            self.owner = peer
        return peer == self.owner

    def _set(self, peer: Peer, setting: Setting) -> list[Event]:
        name, value = setting.key.name, setting.value
        if value is not None and self._claim(peer) and value != getattr(self.line, name):
            self._changing = peer, setting
            return [ChangeLine(name, value)]
        if session := self._sessions.get(peer):
            session.answer(setting, self.line)
        return []

    def change_ended(self, line: LineState, now: float) -> list[Event]:
        """Called once a `ChangeLine` has been carried out or refused, with how the line is set now."""
        assert self._changing is not None
        (peer, setting), self._changing, self.line = self._changing, None, line
        if setting is None:
            self.owner = None
        elif session := self._sessions.get(peer):
            session.answer(setting, line)
        return self._run_waiting(now) + self._output()

    def _purge(self, peer: Peer, purge: Purge) -> list[Event]:
        events: list[Event] = []
        if purge.to_line and self._claim(peer):
            # While a change is under way, what waits is older than the purge. Otherwise it is newer.
            events += [DiscardOutput(), *(self._drop_waiting(Reason.PURGED, peer) if self._changing else ())]
        if session := self._sessions.get(peer):
            events += session.answer_purge(purge)
        return events

    def purged(self) -> list[Event]:
        return self._drop_waiting(Reason.PURGED)

    def _drop_waiting(self, reason: Reason, peer: Peer | None = None) -> list[Event]:
        """Drop the data that waits: one client's, or all."""
        steps, self._waiting, self._waiting_size = self._waiting, deque(), 0
        drops: list[Event] = []
        for sender, step in steps:
            if isinstance(step, bytes) and peer in (None, sender):
                drops.append(Drop(reason, data=step))
            else:
                self._enqueue(sender, step)
        return drops

    def _from_plain(self, events: list[Event]) -> list[Event]:
        """Escape what `plain` has for the clients, and keep it back from those that are suspended."""
        self.deadline, ours = self._plain.deadline, list[Event]()
        is_any_suspended = any(session.is_suspended for session in self._sessions.values())
        for event in events:
            if not isinstance(event, Send):
                ours.append(event)
            elif is_any_suspended:
                for session in self._sessions.values():
                    session.withhold(escape(event.data))
            else:
                ours.append(replace(event, data=escape(event.data)))
        return ours + self._output() if is_any_suspended else ours

    def _output(self) -> list[Event]:
        """Send each client what its session has gathered, and close those that cannot go on."""
        events: list[Event] = []
        for peer, session in self._sessions.items():
            if session.unsent and not session.is_suspended:
                events.append(Send(SERVER, session.take_output(), peer=peer))
            elif session.unsent > _MOST_WITHHELD:
                events += [Drop(Reason.SLOW_CLIENT, data=session.take_output()), ClosePeer(peer)]
            if session.is_garbled:
                events.append(ClosePeer(peer))
        return events

    def tick(self, now: float) -> list[Event]:
        return self._from_plain(self._plain.tick(now))

    def damaged(self, side: int, now: float) -> list[Event]:
        return self._from_plain(self._plain.damaged(side, now))

    def paused_until(self, now: float, side: int = LINE) -> None:
        self._plain.paused_until(now, side)
        self.deadline = self._plain.deadline

    def port_changed(self, side: int, reachable: bool, now: float) -> list[Event]:
        return self._from_plain(self._plain.port_changed(side, reachable, now))

    def peer_left(self, side: int, peer: Peer, now: float) -> list[Event]:
        if not (session := self._sessions.pop(peer, None)):
            return []
        events: list[Event] = [Drop(Reason.CLIENT_LEFT, data=session.take_output())] if session.unsent else []
        if peer == self.owner or any(sender == peer for sender, _ in self._waiting):
            self._enqueue(peer, None)
        return events + self._run_waiting(now) + self._output()

    def close(self) -> list[Event]:
        """Close the clients too. They would go on speaking Telnet, and trusting their settings."""
        events = self._from_plain(self._plain.close()) + self._drop_waiting(Reason.INCOMPLETE)
        peers, self._sessions, self.owner = list(self._sessions), {}, None
        return events + [ClosePeer(peer) for peer in peers]

    def status(self) -> dict[str, Any]:
        return self._plain.status()


def _size(step: _Step) -> int:
    return len(step) if isinstance(step, bytes) else _COMMAND_COUNTS_AS
