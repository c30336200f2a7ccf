"""Runs a mode between two ports."""

import contextlib
import logging
from collections.abc import Callable, Hashable
from time import monotonic
from typing import Any

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import ClosePeer, Event, Peer, Send
from sgcan.engine.record import RouteRecord
from sgcan.modes import factory
from sgcan.ports.base import AnyPort
from sgcan.ports.trace import Tracer
from sgcan.profile.filter import batch_filter
from sgcan.profile.ports import UdpClientSettings
from sgcan.profile.routes import RouteSettings, filters_of
from sgcan.system.timers import Timer
from sgcan.wire.can.frame import RECORD_SIZE


class RouteTap:
    """Joins one side of a route to its port: filters the port's input, and gives it to the mode."""

    other: "RouteTap"
    host: Hashable = None

    def __init__(self, route: "Route", side: int, port: AnyPort) -> None:
        self._route, self.side, self.port = route, side, port
        settings = route.settings
        self.ignores_input = settings.one_way and port.name != settings.between[0]
        self._filter = batch_filter(filters_of(settings, port.name, port.settings)) if port.is_can else None
        self.forwarded = 0  # To this port: frames, or messages.
        self.reachable = self._other_was_live = False

    @property
    def live(self) -> bool:
        onward = self.other.port
        return not self.ignores_input and onward.reachable and not onward.is_stalled_for(self.other)

    def receive(self, data: bytes, now: float, peer: Peer) -> bool | None:
        route = self._route
        if self.ignores_input:
            if self.port.is_can:
                route.drop(Drop(Reason.ONE_WAY, count=len(data) // RECORD_SIZE, frames=data))
            else:
                route.drop(Drop(Reason.ONE_WAY, count=len(data), data=data))
            return None
        if not self.other.reachable and self.end_stream():
            route.drop(Drop(Reason.PORT_DOWN, data=data))
            return False
        try:
            if self._filter:
                data, refused = self._filter.partition(data)
                if refused:
                    route.drop(Drop(Reason.FILTERED, count=len(refused) // RECORD_SIZE, frames=refused))
                if not data:
                    return None
            return route.carry_out(route.mode.feed(self.side, data, now, peer))
        except Exception as error:
            route.reset(error)
            if route.settings.mode == "frames":  # Its stream is now out of step.
                self.port.close_peer(peer)
            return False

    def end_stream(self) -> bool:
        """Called when the other port cannot take this one's input. Returns whether that ends the stream.

        It does from TCP to a line with flow control. A CNC must not get the rest of a program after a hole.
        """
        ends = (
            self.other.port.has_flow_control and self.port.traits.kind == "stream" and not self.ignores_input
        )
        if ends:
            self.port.cut_off_senders()
        return ends

    def is_serving(self, peer: Peer) -> bool:
        return False

    def peer_left(self, peer: Peer) -> None:
        self._route.step(lambda now: self._route.mode.peer_left(self.side, peer, now))

    def port_changed(self) -> None:
        """Tell the mode if the port has come or gone. While it is congested, pause the other one."""
        route, port = self._route, self.port
        if port.reachable != self.reachable:
            self.reachable = port.reachable
            route.step(lambda now: route.mode.port_changed(self.side, self.reachable, now))
            if not self.reachable:
                self.other.end_stream()
        route.port_changed(self)
        if self.other.live != self._other_was_live:
            self._other_was_live = self.other.live
            self.other.port.liveness_changed()
        # `may_pause` speaks only for side 0. Side 1 may always be paused.
        may_pause_other = self.other.side == 1 or route.mode.may_pause
        if may_pause_other and not self.other.ignores_input:
            self.other.port.request_pause(self.other, on=route.needs_pause(self.other))

    def resumed(self) -> None:
        self._route.mode.paused_until(monotonic(), self.side)


class Route(RouteRecord):
    """A mode, a tap on each of its two ports, and the timer for the mode's deadline."""

    def __init__(self, name: str, settings: RouteSettings, ports: list[AnyPort], tracer: Tracer) -> None:
        super().__init__(name, settings, tracer)
        self._timer = Timer(self._on_timer)
        first, second = sorted(ports, key=lambda port: (port.is_can, port.traits.kind != "line"))
        self.mode = factory.build(settings, (first.traits, second.traits))
        self.taps = RouteTap(self, side=0, port=first), RouteTap(self, side=1, port=second)
        self.taps[0].other, self.taps[1].other = self.taps[1], self.taps[0]
        if settings.mode == "frames" and isinstance(first.settings, UdpClientSettings):
            self.taps[1].host = first.settings.connect

    def take_over_from(self, old: "Route") -> None:
        """Keep what the route that this one replaces had half received, or was waiting for."""
        self.mode.inherit(old.mode, same_input=self.taps[0].port is old.taps[0].port)

    def start(self) -> None:
        for tap in self.taps:
            tap.port.taps += (tap,)
        for tap in self.taps:
            tap.port_changed()
        self.carry_out([])  # Sets the timer, in case the mode has inherited a deadline.

    def stop(self) -> None:
        for tap in self.taps:
            tap.port.taps = tuple(other for other in tap.port.taps if other is not tap)
        self.step(lambda _: self.mode.close())
        self._timer.cancel()
        for tap in self.taps:
            tap.port.request_pause(tap, on=False)
            tap.port.liveness_changed()

    def port_changed(self, tap: RouteTap) -> None:
        """For a subclass, called whenever a tap's own `port_changed` is."""

    def needs_pause(self, tap: RouteTap) -> bool:
        """Whether the input of this tap's port has nowhere to go for now."""
        return tap.other.port.congested(tap.other)

    def step(self, call: Callable[[float], list[Event]]) -> None:
        """Call the mode with the time now, and carry out its events."""
        try:
            self.carry_out(call(monotonic()))
        except Exception as error:
            self.reset(error)

    def carry_out(self, events: list[Event]) -> bool:
        """Act on a mode's events, and set the timer for its deadline. False if anything was dropped."""
        clean = True
        for event in events:
            if type(event) is Send:
                tap = self.taps[event.side]
                tap.forwarded += event.count
                tap.port.send(event, tap)
            elif isinstance(event, Drop):
                clean = False
                self.drop(event)
            else:
                self._carry_out_rare(event)
        deadline = self.mode.deadline
        if deadline is not None and deadline < self._timer.when:
            self._timer.set(deadline)
        return clean

    def _carry_out_rare(self, event: Event) -> None:
        if isinstance(event, ClosePeer):
            self.taps[0].port.close_peer(event.peer)

    def _on_timer(self) -> None:
        now = monotonic()
        for tap in self.taps:
            if tap.port.paused:
                self.mode.paused_until(now, tap.side)
            tap.port.poll()
        # The time from before the poll: later input is still unread, and must not count as silence.
        self.step(lambda _: self.mode.tick(now))

    def reset(self, error: Exception) -> None:
        """After an exception, which is a bug of ours, give this route a new mode. Other routes go on."""
        self.log.write(logging.ERROR, "internal error; the route starts afresh", error)
        self.drop(Drop(Reason.INTERNAL_ERROR))
        first, second = (tap.port for tap in self.taps)
        broken, self.mode = self.mode, factory.build(self.settings, (first.traits, second.traits))
        for tap in self.taps:
            self.mode.port_changed(tap.side, tap.reachable, monotonic())
        with contextlib.suppress(Exception):
            self.mode.inherit(broken, same_input=False)
            self.carry_out(broken.close())

    def status(self) -> dict[str, Any]:
        return self.counters({tap.port.name: tap.forwarded for tap in self.taps}) | self.mode.status()
