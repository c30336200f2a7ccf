"""Runs the Modbus router between its ports, and carries out its events."""

import contextlib
import logging
import time
from collections.abc import Callable, Collection, Hashable
from time import monotonic
from typing import Any

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import ClosePeer, DiscardOutput, HoldPeer, LogWarning, Peer, Send
from sgcan.contract.trace import TraceEntry
from sgcan.engine.record import RouteRecord
from sgcan.modes.modbus.outbox import Addressed
from sgcan.modes.modbus.paths import media_of
from sgcan.modes.modbus.router import Router
from sgcan.ports.base import AnyPort
from sgcan.ports.trace import Tracer
from sgcan.profile.routes import ModbusBaseSettings
from sgcan.system.pauses import PauseWatch
from sgcan.system.timers import Timer
from sgcan.wire.modbus.reassembly import Reassembled


class ModbusRecord(RouteRecord):
    """The counters of one Modbus route."""

    def __init__(self, name: str, settings: ModbusBaseSettings, tracer: Tracer) -> None:
        super().__init__(name, settings, tracer)
        self.forwarded = dict.fromkeys(settings.between, 0)


class ModbusTap:
    """Joins a port to the router, for all the Modbus routes that are on it."""

    ignores_input = False  # The router sees to `one_way`.
    host: Hashable = None

    def __init__(self, runner: "ModbusRunner", medium: str, port: AnyPort) -> None:
        self._runner, self._medium, self.port = runner, medium, port
        self.own_slaves: list[OwnSlaveTap] = []  # Of the `registers` routes whose masters are here.
        self.pauses: PauseWatch | None = None  # Set on both ports of those routes.
        self.onward: list[AnyPort] = []  # The ports to which its routes pass its input.
        self.reachable = self.was_live = False

    @property
    def live(self) -> bool:
        return any(port.reachable and not port.stalled for port in self.onward)

    def receive(self, data: bytes, now: float, peer: Peer) -> bool:
        runner, port = self._runner, self.port
        unread_since = port.unread_since(peer)
        if self.pauses:
            unread_since = self.pauses.unread_since(now, read_at=unread_since)
            for slave in self.own_slaves:
                slave.follow_output()
        try:
            return runner.carry_out(runner.router.feed(self._medium, data, now, peer, unread_since))
        except Exception as error:
            runner.reset(error, [self._medium])
            port.close_peer(peer)  # Its stream is now out of step.
            return False

    def is_serving(self, peer: Peer) -> bool:
        return self._runner.router.is_serving(self._medium, peer)

    def peer_left(self, peer: Peer) -> None:
        runner, name, closed = self._runner, self._medium, self.port.is_closed(peer)
        runner.step(lambda now: runner.router.peer_left(name, peer, now, closed), [name])

    def port_changed(self) -> None:
        runner, name = self._runner, self._medium
        if self.port.reachable != self.reachable:
            self.reachable = self.port.reachable
            runner.step(lambda now: runner.router.port_changed(name, self.reachable, now), [name])
        for tap in runner.buses:
            if tap.live != tap.was_live:
                tap.was_live = tap.live
                tap.port.liveness_changed()

    def resumed(self) -> None:
        """Modbus never pauses a whole port, since messages cannot expire in the kernel's buffer."""


class OwnSlaveTap(ModbusTap):
    """Joins one `registers` route to its bus, as a node that hears the other routes."""

    _takes_output: bool | None = None

    @property
    def live(self) -> bool:
        return True  # It keeps frames whether or not a master is there.

    def port_changed(self) -> None:
        super().port_changed()
        self.follow_output()

    def follow_output(self) -> None:
        """Tell the router if the port has begun or ceased to take frames."""
        if (is_taken := self.port.takes_output) != self._takes_output:
            self._takes_output, runner, name = is_taken, self._runner, self._medium
            runner.step(lambda now: runner.router.output_changed(name, is_taken, now), [name])


class ModbusRunner:
    """The router, a tap on each of its ports, and the timer for its deadline."""

    def __init__(self, tracer: Tracer) -> None:
        self.router = Router()
        self.buses: list[ModbusTap] = []
        self._tracer = tracer
        self._routes: dict[str, ModbusBaseSettings] = {}
        self._records: dict[str, ModbusRecord] = {}
        self._taps: dict[str, ModbusTap] = {}  # By medium.
        self._timer = Timer(self._on_timer)
        self._pauses: PauseWatch | None = None  # Only while there is a `registers` route.

    def apply(
        self, routes: dict[str, ModbusBaseSettings], ports: dict[str, AnyPort], restart: Collection[str] = ()
    ) -> None:
        """Run these routes from now on, and no others. `restart` names media to start afresh."""
        media = {
            medium: ports[port_name]
            for name, route in routes.items()
            for medium, port_name in zip(media_of(name, route), route.between, strict=True)
        }
        replaced = {name for name, tap in self._taps.items() if media.get(name) is not tap.port}
        self._leave_ports()  # Closing may have them call back, and the router will have moved on.
        described = {port.name: (port.settings, port.traits) for port in media.values()}
        self.carry_out(self.router.configure(described, routes, monotonic(), replaced | set(restart)))
        old_taps, self._routes = self._taps, routes
        self._records = {
            name: self._record_for(name, settings, replaced) for name, settings in routes.items()
        }
        self._taps = {
            name: (ModbusTap if name == port.name else OwnSlaveTap)(self, name, port)
            for name, port in media.items()
        }
        self.buses = [tap for tap in self._taps.values() if tap.port.is_can]
        for route in self.router.routes.values():
            first, second = (self._taps[name] for name in route.media)
            first.onward.append(second.port)
            if isinstance(second, OwnSlaveTap):
                first.own_slaves.append(second)
                first.pauses = second.pauses = self._pauses = self._pauses or PauseWatch()
            elif not route.settings.one_way:
                second.onward.append(first.port)
        if not any(tap.pauses for tap in self._taps.values()):
            self._stop_watching_pauses()
        for name, tap in self._taps.items():
            tap.reachable = self.router.media[name].reachable
            tap.port.taps += (tap,)
        for tap in self._taps.values():
            tap.port_changed()
        for tap in old_taps.values():
            tap.port.liveness_changed()

    def stop(self) -> None:
        """Refuse what is open, and leave the ports. The counters stay."""
        self._leave_ports()
        self.carry_out(self.router.close(monotonic()))
        self._timer.cancel()
        self._stop_watching_pauses()

    def _stop_watching_pauses(self) -> None:
        if self._pauses:
            self._pauses.timer.cancel()
        self._pauses = None

    def _leave_ports(self) -> None:
        for tap in self._taps.values():
            tap.port.taps = tuple(other for other in tap.port.taps if other is not tap)

    def _record_for(self, name: str, settings: ModbusBaseSettings, replaced: set[str]) -> ModbusRecord:
        old = self._records.get(name)
        if old and old.settings == settings and replaced.isdisjoint(media_of(name, settings)):
            return old
        return ModbusRecord(name, settings, self._tracer)

    def step(self, call: Callable[[float], list[Addressed]], ports: list[str]) -> None:
        """Call the router about these ports with the time now, and carry out its events."""
        try:
            self.carry_out(call(monotonic()))
        except Exception as error:
            self.reset(error, ports)

    def carry_out(self, events: list[Addressed]) -> bool:
        """Act on the router's events, and set the timer for its deadline. False if anything was dropped."""
        clean = True
        for route, medium, event in events:
            record, tap = self._records[route], self._taps[medium]
            if type(event) is Send:
                if event.message and self._tracer.watchers:
                    self._trace(record, tap.port, event.message, event.data)
                tap.port.send(event, tap)
                record.forwarded[tap.port.name] += event.count
            elif isinstance(event, Drop):
                clean = False
                record.drop(event)
            elif isinstance(event, ClosePeer):
                tap.port.close_peer(event.peer)
            elif isinstance(event, HoldPeer):
                tap.port.hold_peer(event.peer, event.held)
            elif isinstance(event, DiscardOutput):
                tap.port.send_queue.discard()
            elif isinstance(event, LogWarning):
                record.log.write(logging.WARNING, event.text)
        if self.router.outbox.deadline < self._timer.when:
            self._timer.set(self.router.outbox.deadline)
        return clean

    def _on_timer(self) -> None:
        now = monotonic()
        due = self.router.due(now)
        for name in due:
            self._taps[name].port.poll()
        # The time from before the poll: later input is still unread, and must not count as silence.
        self.step(lambda _: self.router.tick(now), due)

    def reset(self, error: Exception, ports: list[str]) -> None:
        """After an exception, which is a bug of ours, start these ports' routes afresh. The others go on."""
        for name, record in self._records.items():
            if set(ports) & set(media_of(name, self._routes[name])):
                record.log.write(logging.ERROR, "internal error; the route starts afresh", error)
                record.drop(Drop(Reason.INTERNAL_ERROR))
        running = {tap.port.name: tap.port for tap in self._taps.values()}
        with contextlib.suppress(Exception):
            self.apply(self._routes, running, restart=ports)
            return
        self.router = self.router.successor(monotonic())  # It cannot even close them.
        self.apply(self._routes, running)

    def _trace(self, record: ModbusRecord, to: AnyPort, message: bytes, sent: bytes) -> None:
        if to.is_can:
            segments = sent
        elif isinstance(message, Reassembled):
            segments = message.segments
        else:
            segments = b""
        source = next(name for name in record.settings.between if name != to.name)
        way = f"{source} > {to.name}"
        self._tracer.emit(
            TraceEntry(time.time(), record.name, "modbus", data=message, frames=segments, note=way)
        )

    def status(self, route: str) -> dict[str, Any]:
        record = self._records[route]
        return record.counters(dict(record.forwarded)) | self.router.status(route, monotonic())
