"""Runs a machine that is on one port: a source, or a route from one."""

import contextlib
import math
from collections.abc import Hashable, Sequence
from typing import Any

from sgcan.contract.events import ONLY_PEER, Event, Peer
from sgcan.engine.driver import Driver, PortTap, Reporter
from sgcan.engine.reporter import RouteReporter
from sgcan.modes.one_port import OnePortMode, PortState
from sgcan.ports.base import AnyPort
from sgcan.system.clock import monotonic
from sgcan.system.timers import Timer

_CHECK_STALL_S = 1.0  # A port does not tell when all that it was stalled with has expired.


class _Tap(PortTap):
    driver: "OnePort"
    _paused_at: float | None = None  # If another route has had the port paused, and it has not caught up.

    def __init__(self, driver: "OnePort", port: AnyPort, node: Hashable) -> None:
        super().__init__(driver, 0, port)
        self.node, self.ignores_input = node, driver.machine.is_deaf
        self.lead_in = driver.machine.lead_in if port.traits.kind == "line" else 0.0
        is_busy = port.received and monotonic() < port.last_received + driver.machine.lead_in
        self.joined_at = monotonic() if is_busy else -math.inf
        self.stall_timer = Timer(self.port_changed)

    @property
    def live(self) -> bool:
        return not self.ignores_input  # A source keeps values whether or not anyone reads them.

    def feed(self, data: bytes, now: float, peer: Peer) -> None:
        port, machine = self.port, self.driver.machine
        arrived_at = (port.unread_since(peer) or self._paused_at or now) - port.input_delay
        if self._paused_at and not port.input_waits():
            self._paused_at = None
        if arrived_at < max(self.joined_at, port.connected_at(peer)) + machine.lead_in:
            machine.joined_mid_message(peer)
        self.driver.carry_out(machine.hear(data, now, peer, arrived_at))

    def resumed(self) -> None:
        if self.port.input_waits():
            self._paused_at = self._paused_at or self.port.last_received

    def input_damaged(self, data: bytes, now: float) -> None:
        self.driver.step(lambda _: self.driver.machine.damaged(0, now))

    def joined_mid_message(self, now: float) -> None:
        self.driver.machine.joined_mid_message(ONLY_PEER)

    def port_changed(self) -> None:
        super().port_changed()
        port, machine = self.port, self.driver.machine
        if (state := PortState(port.up, port.reachable, port.takes_output)) != machine.port:
            self.driver.step(lambda now: machine.follow(state, now))
        if port.stalled and not port.takes_output:
            self.stall_timer.set(monotonic() + _CHECK_STALL_S)


class OnePort(Driver[Event]):
    """On a bus, all that have the same `node` do not hear each other."""

    machine: OnePortMode
    taps: tuple[_Tap]

    def __init__(self, machine: OnePortMode, port: AnyPort, node: Hashable, reporter: RouteReporter) -> None:
        super().__init__()
        self.machine, self.port, self.node, self.reporter = machine, port, node, reporter
        self.taps = (_Tap(self, port, node),)

    def direct(self, output: Event) -> tuple[Reporter, PortTap, Event]:
        return self.reporter, self.taps[0], output

    def reset(self, error: Exception, taps: Sequence[PortTap]) -> None:
        self.reporter.internal_error(error)
        for state in (PortState(), self.machine.port):
            with contextlib.suppress(Exception):
                self.carry_out(self.machine.follow(state, monotonic()))
        self.taps[0].joined_at = monotonic()

    def stop(self) -> None:
        self.detach()
        self.step(lambda now: self.machine.follow(PortState(), now))
        self._timer.cancel()
        self.taps[0].stall_timer.cancel()
        self.port.liveness_changed()

    def status(self) -> dict[str, Any]:
        return self.reporter.status() | self.machine.status()
