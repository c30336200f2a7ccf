"""Lets many Modbus masters share slaves that can take one request at a time.

The masters are the clients of the server port on side 0. The subclasses in `masters` speak their protocols.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import ClosePeer, Event, HoldPeer, LogWarning, Peer
from sgcan.modes.base import Mode, earliest
from sgcan.modes.modbus.framing import RtuFraming, SegmentFraming
from sgcan.modes.modbus.results import UnitResults
from sgcan.profile.routes import TURNAROUND_MS
from sgcan.wire.modbus import rtu

MASTERS, SLAVES = 0, 1
_RTU_CHAR_BITS = 11  # Start, eight data bits, parity and stop.
HOLD_AT = 16  # Waiting requests at which a client is no longer read.
MAX_WAITING = 1024  # Of one client. A TCP client is held long before that, but a UDP sender cannot be.


@dataclass(frozen=True, slots=True, kw_only=True)
class TurnSettings:
    """How an arbiter hands out turns. Each is the profile key of that name, with times in seconds.

    Every Modbus route has the first three keys. The defaults serve a mode that lacks the others.
    """

    max_age: float
    timeout: float
    quiet: float
    pause: float = 0.0
    turnaround: float = TURNAROUND_MS / 1000
    dead_unit: float = 0.0
    retries: int = 0
    broadcast_reply: bool = False
    remote_baudrate: int | None = None


@dataclass(slots=True)
class Request:
    """A master's request, from its arrival to its reply."""

    peer: Peer
    message: bytes  # As it goes to the slave.
    arrived_at: float
    transaction: int = 0
    unit: int = 0  # As the master named it.
    tries: int = 0
    garbled: bool = False  # Something came that was no good frame, so the slave is not dead.
    hung_up: bool = False  # Its client has closed at least its sending half.


class Arbiter(Mode):
    """Queues each master's requests, sends them one at a time, and gives each reply to who asked.

    Masters get their turns in rotation. After a timeout the slaves are left alone for the quiet time,
    so that a late reply cannot pass for the next. Turns hold only within one route.
    """

    may_pause = False  # Clients are held one by one instead.

    def __init__(self, slaves: RtuFraming | SegmentFraming, turns: TurnSettings) -> None:
        self._slaves, self._turns = slaves, turns
        self._byte_time = slaves.byte_time  # Wire time of one byte, all the way to a slave.
        if turns.remote_baudrate:
            self._byte_time += _RTU_CHAR_BITS / turns.remote_baudrate
        self._waiting: dict[Peer, deque[Request]] = {}  # In order of turn.
        self._held: set[Peer] = set()
        self._active: Request | None = None  # The request whose turn it is.
        self._awaiting_reply = False  # False while `_active` waits out the quiet time before a retry.
        # The wait is a timeout, the quiet time after it, the pause after a reply, or a turnaround.
        self._wait_ends_at = 0.0
        self._last_reply_at = float("-inf")
        self._dead_until: dict[int, float] = {}  # By unit.
        self._reachable = False  # Whether the slaves' port is.
        self._results = UnitResults()

    def _reply(self, request: Request, message: bytes) -> list[Event]:
        """Send a slave's reply to who asked."""
        raise NotImplementedError

    def _refuse(self, request: Request, code: int) -> list[Event]:
        """Tell who asked that no reply will come: exception `code`, if its protocol has a way."""
        return []

    def _on_unrequested(self, message: bytes, now: float) -> list[Event]:
        """Handle a message from the slaves' side that answers no request of ours."""
        return [Drop(Reason.UNEXPECTED_REPLY, data=message)]

    def _is_stale(self, request: Request, now: float) -> bool:
        """Whether a request has waited too long to be sent."""
        return now - request.arrived_at > self._turns.max_age

    def _enqueue(self, request: Request) -> list[Event]:
        """Put a request behind its master's others, or refuse it."""
        if not self._reachable:
            return [Drop(Reason.PORT_DOWN, data=request.message), *self._no_path(request, "port-down")]
        queue = self._waiting.setdefault(request.peer, deque())
        if len(queue) >= MAX_WAITING:  # The unit's results count this as expired.
            return [Drop(Reason.QUEUE_FULL, data=request.message), *self._no_path(request, "expired")]
        queue.append(request)
        if len(queue) >= HOLD_AT and request.peer not in self._held:
            self._held.add(request.peer)
            return [HoldPeer(request.peer, held=True)]
        return []

    def _no_path(self, request: Request, result: str) -> list[Event]:
        """Count `result` for the request's unit, and answer 0A (gateway path unavailable)."""
        self._results.add(request.message[0], result)
        return self._refuse(request, rtu.PATH_UNAVAILABLE)

    def _advance(self, now: float, events: list[Event]) -> list[Event]:
        """Time out, retry or start turns as they are due, adding to `events`. Then set `deadline`."""
        if self._active and now >= self._wait_ends_at:
            events += self._time_out(now) if self._awaiting_reply else self._ask(self._active, now)
        while self._waiting and not self._active and now >= self._wait_ends_at:
            events += self._next_turn(now)
        busy = self._active or self._waiting
        self.deadline = earliest(self._wait_ends_at if busy else None, self._slaves.reader.deadline)
        return events

    def _next_turn(self, now: float) -> list[Event]:
        """Take the next master's oldest request, and send or refuse it."""
        peer = next(iter(self._waiting))
        queue = self._waiting.pop(peer)
        request = queue.popleft()
        if queue:
            self._waiting[peer] = queue
        message = request.message
        events: list[Event]
        if self._is_stale(request, now):
            events = [Drop(Reason.EXPIRED, data=message), *self._no_path(request, "expired")]
        elif self._dead_until and self._dead_until.get(message[0], now) > now:
            self._results.add(message[0], "skipped")
            events = [Drop(Reason.DEAD_UNIT, data=message), *self._refuse(request, rtu.NO_RESPONSE)]
        elif message[0] == 0 and not rtu.only_reads(message):
            events = self._broadcast(request, now)
        else:
            events = self._ask(request, now)
        if peer in self._held and len(queue) < HOLD_AT // 2:
            self._held.remove(peer)
            events.append(HoldPeer(peer, held=False))
        return events

    def _broadcast(self, request: Request, now: float) -> list[Event]:
        """Send a write to unit 0. Nothing answers it, so its turn lasts for the turnaround pause."""
        message = request.message
        self._wait_ends_at = now + (len(message) + 2) * self._byte_time + self._turns.turnaround
        self._results.add(0, "broadcast")
        events: list[Event] = [self._slaves.send(message, self._turns.max_age)]
        if self._turns.broadcast_reply and message[1] in (5, 6, 15, 16):
            events += self._reply(request, message[:6])
        return events

    def _ask(self, request: Request, now: float) -> list[Event]:
        """Send a request to the slaves, and start its timeout."""
        message, timeout = request.message, self._turns.timeout
        self._active, self._awaiting_reply = request, True
        self._wait_ends_at = now + timeout
        if self._byte_time:
            self._wait_ends_at += (len(message) + 2 + rtu.longest_reply(message)) * self._byte_time
        request.tries += 1
        # Input that is half received cannot be the reply, so it is dropped. The request expires in the
        # port's queue by its timeout, so that it is never sent after we have given up.
        return [*self._slaves.reader.clear(), self._slaves.ask(message, min(timeout, self._turns.max_age))]

    def _time_out(self, now: float) -> list[Event]:
        """Start the quiet time. With no retry left, answer 0B (gateway target failed to respond)."""
        events = self._from_slaves(self._slaves.flush(), now)
        request = self._active
        if request is None:
            return events
        self._awaiting_reply, self._wait_ends_at = False, now + self._turns.quiet
        if request.tries <= self._turns.retries and not request.hung_up:
            return events
        unit = request.message[0]
        self._results.add(unit, "bad-crc" if request.garbled else "timeout")
        if self._turns.dead_unit and not request.garbled:
            self._dead_until[unit] = now + self._turns.dead_unit
        return events + self._finish(request, self._refuse(request, rtu.NO_RESPONSE))

    def _finish(self, request: Request, events: list[Event]) -> list[Event]:
        """End the turn, put its master last in the rotation, and close it if it has hung up."""
        self._active, self._awaiting_reply = None, False
        if request.peer in self._waiting:  # Behind those who came meanwhile.
            self._waiting[request.peer] = self._waiting.pop(request.peer)
        return [*events, ClosePeer(request.peer)] if request.hung_up else events

    def _from_slaves(self, found: Sequence[bytes | Drop | LogWarning], now: float) -> list[Event]:
        """Handle what the framing has found. A reply to the active request ends its turn."""
        events: list[Event] = []
        for item in found:
            request = self._active if self._awaiting_reply else None
            if not isinstance(item, bytes):
                events.append(item)
                if request and isinstance(item, Drop) and item.reason != Reason.STRAY_BYTES:
                    request.garbled = True
            elif request and rtu.answers(request.message, item):
                self._results.replied(item)
                self._last_reply_at = now
                pause = self._turns.pause
                if request.tries > 1:  # This may answer an earlier try, with a second reply still to come.
                    pause = max(pause, self._turns.quiet)
                self._wait_ends_at = now + pause
                events += self._finish(request, self._reply(request, item))
            else:
                events += self._on_unrequested(item, now)
        return events

    def tick(self, now: float) -> list[Event]:
        return self._advance(now, self._from_slaves(self._slaves.reader.tick(now), now))

    def peer_left(self, side: int, peer: Peer, now: float) -> list[Event]:
        if side == SLAVES:
            return self._advance(now, self._from_slaves(self._slaves.flush(), now))
        self._held.discard(peer)
        events: list[Event] = [Drop(Reason.CLIENT_LEFT, data=r.message) for r in self._waiting.pop(peer, ())]
        if self._active and self._active.peer == peer:
            self._active.hung_up = True  # It may have closed only its sending half.
            events.append(HoldPeer(peer, held=True))
        return self._advance(now, events)

    def port_changed(self, side: int, reachable: bool, now: float) -> list[Event]:
        if side == MASTERS:
            return []
        self._reachable = reachable
        if reachable:
            return []
        events: list[Event] = [*self._slaves.reader.clear()]
        if request := self._active:
            self._wait_ends_at = self._safe_at
            events += self._finish(request, self._no_path(request, "port-down"))
        waiting, self._waiting = self._waiting, {}
        for queue in waiting.values():
            for request in queue:
                events += self._enqueue(request)
        events += [HoldPeer(peer, held=False) for peer in self._held]
        self._held.clear()
        return self._advance(now, events)

    @property
    def _safe_at(self) -> float:
        """The time after which no reply to an earlier request is expected."""
        if self._awaiting_reply:
            return self._wait_ends_at + self._turns.quiet
        return self._wait_ends_at

    def inherit(self, old: Mode, same_input: bool) -> None:
        if isinstance(old, Arbiter):
            self._wait_ends_at = max(self._wait_ends_at, old._safe_at)

    def status(self) -> dict[str, Any]:
        return self._results.status()
