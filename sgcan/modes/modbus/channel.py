"""One port with Modbus on it, as its routes see it when they send: its framing, its arbiter and its timer."""

import math
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sgcan.contract.events import ONLY_PEER, Event, Peer, Send
from sgcan.contract.traits import PortTraits
from sgcan.modes.modbus.arbiter import Arbiter
from sgcan.modes.modbus.request import Failure, Request
from sgcan.modes.modbus.route import ModbusRoute
from sgcan.modes.modbus.unit import Units
from sgcan.profile.transactions import Rules
from sgcan.wire.modbus import shapes
from sgcan.wire.modbus.framing import Framing

Addressed = tuple[str, str, Event]  # The route that it counts for, the port that it is about, and the event.


class Outbox:
    """What all channels collect during one call: events for the engine, and the next time to be called."""

    def __init__(self) -> None:
        self.events: list[Addressed] = []
        # Each is called with the time. So every message of one read is seen before the next request leaves.
        self.jobs: deque[Callable[[float], None]] = deque()
        self.deadline = math.inf

    def finish(self, now: float) -> list[Addressed]:
        """Do the jobs, and hand over the events."""
        while self.jobs:
            self.jobs.popleft()(now)
        events, self.events = self.events, []
        return events


class Origin(NamedTuple):
    """Where and when a message came from."""

    arrived_at: float
    expires_at: float = math.inf  # The deadline that it has from an earlier route.
    peer: Peer = ONLY_PEER
    may_be_reply: bool = False  # A single write that comes again may be its reply, or its master's repeat.
    route: ModbusRoute | None = None  # The route of ours that has put it on the bus, if one has.
    trail: tuple[str, ...] = ()  # Only of a request: the ports that it came by, so that it cannot circle.


@dataclass(eq=False)
class Channel:
    """A line, a bus or a network port. It outlives its routes on a reload."""

    name: str
    traits: PortTraits
    framing: Framing
    outbox: Outbox
    units: Units
    lines: Sequence[frozenset[int]] = ()  # A bus's `modbus_lines`.
    is_can = answers_while_down = False

    def __post_init__(self) -> None:
        self.later = self.outbox.jobs.append
        self.arbiter = Arbiter(self.units, self.lines, self.tell, self.framing.busy_until)
        self.masters: dict[Hashable, Any] = {}  # By peer, or on a bus by route and unit.
        self.routes: list[ModbusRoute] = []
        self.overheard_rules = Rules()  # A second master does not say how long it waits. So it gets ours.
        self.reachable = False
        self.deadline = math.inf
        self.has_had_others_traffic = False  # A master that is yet to speak may find that unread.
        self._master_heard_at = self._slave_heard_at = -math.inf
        self._asked_by: ModbusRoute | None = None  # The latest route to ask here.
        self._asked, self._transaction = bytes(2), 0  # Its request, and for a Modbus TCP device the ID.
        self._echoed, self._echoed_at = bytes(2), -math.inf  # The latest request whose reply repeats it.
        self._latest_sent = bytes(2)
        self._advance_is_due = False
        if self.framing.echo_watch and self.units.echo_watch:
            self.framing.echo_watch.take_over_from(self.units.echo_watch)
        self.units.echo_watch = self.framing.echo_watch

    def has_master(self, now: float) -> bool:
        """Whether a master has spoken here. Where slaves have answered too, it may have been a visitor."""
        if self.traits.server and self.traits.kind == "stream":
            return bool(self.masters)
        stays = self._slave_heard_at == -math.inf and not self.traits.server
        return self._master_heard_at > (-math.inf if stays else now - self.overheard_rules.forget)

    def submit(self, request: Request, now: float) -> None:
        """Take a request for the slaves that are here."""
        self.arbiter.add(request, now)
        if len(self.arbiter.waiting) == 1 or not request.rules.takes_turns:
            self._advance(now)
        else:
            self.advance_soon()

    def withdraw(self, request: Request, failure: Failure, now: float) -> None:
        self.arbiter.withdraw(request, failure, now)
        self.advance_soon()

    def ask(self, request: bytes, route: ModbusRoute, origin: Origin, now: float) -> int | None:
        """Send a request whose turn has come. Returns its transaction ID, if it has one."""
        self._asked_by, self._asked, self._transaction = route, request, (self._transaction + 1) & 0xFFFF
        if request[1] in shapes.ECHOED:
            self._echoed, self._echoed_at = request, now
        if request[0]:
            self.framing.asked(request)
        if watch := self.framing.echo_watch:
            self.arbiter.note_probe(watch, request, now, self.overheard_rules)
        self.send(request, route, origin, now, self._transaction)
        return self._transaction if self.framing.has_transaction_ids else None

    def send(
        self, message: bytes, route: ModbusRoute, origin: Origin, now: float, transaction: int = 0
    ) -> Send:
        """Send any message, to all peers unless the caller names one in what is returned."""
        out = self.framing.wrap(message, route.settings, origin.expires_at, transaction)
        self.outbox.events.append((route.name, self.name, out))
        self._latest_sent = message
        if watch := self.framing.echo_watch:
            timeout = self.overheard_rules.timeout if origin.trail and message[0] else 0.0
            for drop in watch.note_sent(message, now, timeout):
                self.tell(drop)
            self.wake(watch.deadline)
        return out

    def tell(self, event: Event, route: ModbusRoute | None = None) -> None:
        """Give the engine an event about this port, in the name of `route` or else of the latest to ask."""
        route = route or self._asked_by
        if route is None or route not in self.routes:  # A reload may have closed it.
            route = self.routes[0]
        self.outbox.events.append((route.name, self.name, event))

    def advance_soon(self) -> None:
        """Let the arbiter go on, once the present input has been seen to its end."""
        if not self._advance_is_due:
            self._advance_is_due = True
            self.later(self._advance)

    def _advance(self, now: float) -> None:
        self._advance_is_due = False
        self.arbiter.advance(now)
        self.wake(self.arbiter.deadline)

    def wake(self, at: float) -> None:
        """Have `tick` called by then."""
        if at < self.deadline:
            self.deadline, self.outbox.deadline = at, min(at, self.outbox.deadline)
