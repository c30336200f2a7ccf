"""Modbus on a CAN port, where each route has a filter and hears the other routes as it hears the wire."""

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import ONLY_PEER, Peer, Send
from sgcan.contract.traits import PortTraits
from sgcan.modes.modbus import bridge
from sgcan.modes.modbus.framing import SegmentFraming
from sgcan.modes.modbus.masters import Master
from sgcan.modes.modbus.medium import Medium
from sgcan.modes.modbus.outbox import Outbox
from sgcan.modes.modbus.paths import ModbusRoute
from sgcan.modes.modbus.request import Request, Turn
from sgcan.profile.filter import batch_filter
from sgcan.profile.ports import CanSettings
from sgcan.profile.routes import filters_of
from sgcan.wire.can.filters import BatchFilter
from sgcan.wire.can.frame import RECORD_SIZE, Batch
from sgcan.wire.modbus import shapes
from sgcan.wire.modbus.reassembly import Reassembled, with_segments


class Bus(Medium):
    """Reassembles what any route's filter lets in. What one route sends, the others get as whole messages."""

    is_can = True
    framing: SegmentFraming

    def __init__(self, name: str, settings: CanSettings, traits: PortTraits, outbox: Outbox) -> None:
        super().__init__(name, traits, SegmentFraming(traits), outbox, settings.modbus_lines or ())
        self._settings = settings
        self._filters: dict[ModbusRoute, BatchFilter | None] = {}  # Of the routes that listen.
        self._any_filter: BatchFilter | None = None  # Passes what any of them does.
        self._filters_differ = False
        self._routes_hear_us = False

    def serve(self, routes: list[ModbusRoute]) -> None:
        super().serve(routes)
        self.framing.serve([route.settings for route in routes])
        listening = [r for r in routes if not r.settings.one_way or r.settings.between[0] == self.name]
        parts = {route: tuple(filters_of(route.settings, self.name, self._settings)) for route in listening}
        distinct = {each: batch_filter(list(each)) for each in parts.values()}
        self._filters = {route: distinct[each] for route, each in parts.items()}
        self._filters_differ = len(distinct) > 1
        self._any_filter = BatchFilter.any_of(list(distinct.values()))
        self._routes_hear_us = len(routes) > 1 and not self._settings.listen_only

    def feed(self, data: bytes, now: float, peer: Peer, arrived_at: float) -> None:
        self._count_unheard(data, sender=None)
        if self._any_filter:
            data, _ = self._any_filter.partition(data)
        if data and self._filters:
            self._handle(self.framing.feed(data, now, peer), peer, now, arrived_at)

    def _count_unheard(self, batch: Batch, sender: ModbusRoute | None) -> None:
        """Count for each route the frames that its filter, or `one_way`, keeps out."""
        for route in self.routes:
            if route is sender:
                continue
            if route not in self._filters:
                self.drop(Drop(Reason.ONE_WAY, count=len(batch) // RECORD_SIZE, frames=batch), route)
            elif (passes := self._filters[route]) and (refused := passes.partition(batch)[1]):
                self.drop(Drop(Reason.FILTERED, count=len(refused) // RECORD_SIZE, frames=refused), route)

    def _lets_in(self, route: ModbusRoute, batch: Batch) -> bool:
        if route not in self._filters:
            return False
        passes = self._filters[route]
        return passes is None or not passes.partition(batch)[1]

    def hears(self, route: ModbusRoute, message: bytes) -> bool:
        return isinstance(message, Reassembled) and self._lets_in(route, message.segments)

    def _count(self, message: bytes, sender: ModbusRoute | None = None) -> None:
        for route in self._counting:
            if route is not sender and isinstance(message, Reassembled) and self.hears(route, message):
                route.counts["segments-converted"] += len(message.segments) // RECORD_SIZE

    def _drop_damaged(self, drop: Drop) -> None:
        for route in self.routes:
            if self._lets_in(route, drop.frames):
                self.drop(drop, route)

    def take(self, message: bytes, peer: Peer, now: float, arrived_at: float) -> None:
        if not (self._filters_differ and self._is_unheard_by_asker(message, now)):
            self.sorter.sort(message, peer, now, arrived_at)
        elif shapes.is_only_reply(message):
            self.sorter.pass_on(message, now, via=None)
        else:
            self.offer(message, peer, now, arrived_at)

    def _is_unheard_by_asker(self, message: bytes, now: float) -> bool:
        """Whether a route awaits a reply from this unit, and its filter keeps this message out."""
        ours = self.lines.awaiting_reply(message[0], now)
        return bool(ours and ours.message[0] == message[0] and not self.hears(ours.path.route, message))

    def offer(
        self,
        request: bytes,
        peer: Peer,
        now: float,
        arrived_at: float,
        origin: Turn | None = None,
        maybe_reply: bool = False,
        parent: Request | None = None,
    ) -> bool:
        """Give a request to every route that may have its slave. `parent` is set if a route has sent it."""
        unit, taken = request[0], False
        trail = (*parent.trail, parent.path.source) if parent else ()
        sender = parent.path.route if parent else None
        for path in self.onward:
            if path.route is sender or path.target in trail or not self.hears(path.route, request):
                continue
            if path.units is not None and unit not in path.units:
                continue
            delay = bridge.request_delay(path, unit, now, parent, maybe_reply) if path.converts_only else 0.0
            if delay is None:
                if parent and unit and unit not in self.neighbours.units:  # It may have been for that line.
                    self.drop(Drop(Reason.OTHER_MASTER, data=request), path.route)
                continue
            master = self._masters.get(path) or self._masters.setdefault(path, Master(self, None, path))
            copy = Request(
                master, path, request, request, arrived_at, now, origin, trail, maybe_reply=maybe_reply
            )
            if delay:
                copy.not_before, path.target.neighbours.probes[unit] = now + delay, copy
            master.ask(copy, now)
            taken = True
        if not (taken or parent):
            self.drop(Drop(Reason.OTHER_MASTER, data=request))
        return taken

    def _as_heard(self, out: Send, sender: ModbusRoute, message: bytes) -> Reassembled:
        """What the other routes get of a message that `sender` has put on the bus."""
        heard = with_segments(message, out.data)
        self._count_unheard(out.data, sender)
        self._count(heard, sender)
        return heard

    def _asked(self, request: Request, out: Send, now: float) -> None:
        if self._routes_hear_us:
            heard = self._as_heard(out, request.path.route, request.message)
            self.offer(heard, ONLY_PEER, now, now, request.turn, request.maybe_reply, parent=request)

    def _replied(self, request: Request, reply: bytes, out: Send, now: float) -> None:
        self._sent_no_request(reply, out, request.path.route, now)

    def send(self, message: bytes, route: ModbusRoute, now: float) -> Send:
        out = super().send(message, route, now)
        self._sent_no_request(message, out, route, now)
        return out

    def _sent_no_request(self, message: bytes, out: Send, route: ModbusRoute, now: float) -> None:
        if self._settings.listen_only:
            return
        heard = self._as_heard(out, route, message)
        if self._is_unheard_by_asker(heard, now):
            self.sorter.pass_on(heard, now, via=route)
        else:
            self.sorter.sort(heard, ONLY_PEER, now, arrived_at=now, via=route)
