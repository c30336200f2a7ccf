"""Runs a `raw` route with `rfc2217`: it carries the clients' commands out on the serial port."""

import asyncio
import math
from collections.abc import Iterable, Sequence
from typing import Any

from sgcan.contract.drops import Reason
from sgcan.contract.events import ChangeLine, DiscardOutput, Event
from sgcan.contract.line import ModemLines
from sgcan.engine.driver import PortTap
from sgcan.engine.route import Route, RouteTap
from sgcan.modes.rfc2217 import LINE, SERVER, Rfc2217Mode
from sgcan.ports.base import AnyPort
from sgcan.ports.network.tcp_connection import Connection
from sgcan.ports.network.tcp_server import TcpServerPort
from sgcan.ports.serial.device import SerialPort
from sgcan.ports.trace import Tracer
from sgcan.profile.routes import RouteSettings
from sgcan.system.clock import monotonic
from sgcan.system.timers import Timer

# A change waits until earlier data has left. These changes cannot garble that data, so they wait 1 s at
# most: a client gives up on its answer after a few seconds.
_PATIENCE_S = dict.fromkeys(("flow_control", "dtr", "rts"), 1.0)
_CHECK_OWNER_S = 0.25


class Rfc2217Route(Route):
    """Joins a serial port and a TCP server."""

    machine: Rfc2217Mode
    clients_side = SERVER

    def __init__(self, name: str, settings: RouteSettings, ports: list[AnyPort], tracer: Tracer) -> None:
        super().__init__(name, settings, ports, tracer)
        line, server = self.taps[LINE].port, self.taps[SERVER].port
        assert isinstance(line, SerialPort) and isinstance(server, TcpServerPort)
        self._line, self._server = line, server
        self._change: asyncio.Task[None] | None = None
        self._owner_timer = Timer(self._check_owner)
        self._held_since = math.inf

    def attach(self) -> None:
        self._begin()
        super().attach()

    def _begin(self) -> None:
        """Tell a new mode the profile's settings. The port may still be returning to them."""
        self.machine.line = self._line.control.state_by_profile

    def port_changed(self, tap: PortTap) -> None:
        if tap.key == LINE:
            if self.machine.owner:  # An outage ends a break.
                self.machine.line = self._line.control.state
            self.step(lambda _: self.machine.modem_changed(self._line.control.modem or ModemLines()))
        else:
            self.step(lambda _: self.machine.peers_joined(self._server.clients))

    def needs_pause(self, tap: RouteTap) -> bool:
        return super().needs_pause(tap) or (tap.key == SERVER and self.machine.is_full)

    def carry_out(self, outputs: Iterable[Event]) -> None:
        super().carry_out(outputs)
        if self.taps[SERVER] in self._server.taps:
            self._server.request_pause(self.taps[SERVER], on=self.needs_pause(self.taps[SERVER]))

    def control(self, port: AnyPort, event: Event) -> None:
        if isinstance(event, DiscardOutput):
            self._line.send_queue.clear(Reason.PURGED)
        elif isinstance(event, ChangeLine):
            self._change = asyncio.create_task(self._change_line(event))
            self._owner_timer.set(monotonic() + _CHECK_OWNER_S)
        else:
            super().control(port, event)

    async def _change_line(self, change: ChangeLine) -> None:
        line = self._line
        await line.until_sent(_PATIENCE_S.get(change.key or "", math.inf))
        if refusal := await asyncio.shield(line.control.change_soon(change.key, change.value)):
            self.reporter.warn(f"refused a client's {change.key} = {change.value}: {refusal}")
        self.step(lambda now: self.machine.change_ended(line.control.state, now))

    def _check_owner(self) -> None:
        """Free a line that is blocked by the flow control of a client that has left.

        With `rts-cts` and no wire on CTS, its data would wait for ever. So drop that after `max_age_ms`.
        """
        line, owner, now = self._line, self.machine.owner, monotonic()
        if not isinstance(owner, Connection):
            return
        self._owner_timer.set(now + _CHECK_OWNER_S)
        by_client = line.holding and line.control.settings.flow_control != line.settings.flow_control
        has_left = owner.at_eof or owner.closed
        if by_client and self._server.paused and not has_left:  # Its FIN may be behind unread data.
            self.step(lambda _: self.machine.probe(owner))
        is_held = by_client and has_left
        self._held_since = min(self._held_since, now) if is_held else math.inf
        if now > self._held_since + line.settings.max_age_ms / 1000:
            line.send_queue.clear(Reason.CLIENT_LEFT)

    def _give_line_back(self) -> None:
        """Restore the profile's settings at once. Drop queued data that was meant for other settings."""
        line = self._line
        self._owner_timer.cancel()
        if self._change:
            self._change.cancel()
        if line.control.state != line.control.state_by_profile:
            line.send_queue.clear(Reason.CLIENT_LEFT)
        line.control.change_soon()

    def stop(self) -> None:
        super().stop()
        self._give_line_back()

    def reset(self, error: Exception, taps: Sequence[PortTap]) -> None:
        super().reset(error, taps)
        self._give_line_back()
        self._begin()

    def status(self) -> dict[str, Any]:
        owner = self.machine.owner
        return super().status() | {"owner": owner.address if isinstance(owner, Connection) else None}
