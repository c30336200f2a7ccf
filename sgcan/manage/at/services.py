"""The two ways in which AT commands arrive: over UDP, and on a serial port."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from sgcan.contract.events import NO_SIDE, Send
from sgcan.manage.at.draft import Caller, ErrorCode
from sgcan.manage.at.escape import EscapeDetector
from sgcan.manage.at.interpreter import Answer, error_reply, execute
from sgcan.manage.gateway_handle import GatewayHandle
from sgcan.manage.udp_service import UdpService
from sgcan.ports.base import AnyPort
from sgcan.ports.serial.base import LinePort
from sgcan.system.address import Address, within
from sgcan.system.clock import monotonic
from sgcan.system.log import RateLimitedLog
from sgcan.system.service import Service
from sgcan.system.sockets import interface_with
from sgcan.system.threads import in_thread
from sgcan.system.timers import Timer
from sgcan.version import __version__
from sgcan.wire import search

SESSION_S = 30
_MAX_SESSIONS = 256
_MAX_WAITING = 128

Respond = Callable[[Answer], Awaitable[None]]


class _CommandQueue:
    """Carries out commands in order, on a thread, since they read and write the profile's file."""

    def __init__(self, gateway: GatewayHandle, log: RateLimitedLog) -> None:
        self._gateway, self._log = gateway, log
        self._waiting: asyncio.Queue[tuple[bytes, Caller, Respond]] = asyncio.Queue(_MAX_WAITING)
        self.task = asyncio.create_task(self._work())

    def submit(self, line: bytes, caller: Caller, respond: Respond) -> None:
        if self._waiting.full():
            self._log.write(logging.WARNING, "dropped a command; wait for each answer before the next")
        else:
            self._waiting.put_nowait((line, caller, respond))

    async def _work(self) -> None:
        while True:
            line, caller, respond = await self._waiting.get()
            try:
                answer = await in_thread(
                    partial(execute, line, caller, self._gateway.store, self._gateway.profile)
                )
            except Exception as error:
                self._log.write(logging.ERROR, "internal error in a command", error)
                answer = Answer(error_reply(ErrorCode.NOT_ALLOWED))
            if answer.why_refused:
                self._log.write(logging.WARNING, f"refused a command: {answer.why_refused}")
            await respond(answer)
            if answer.reload:
                await asyncio.shield(self._gateway.reload_soon())


class UdpAtService(UdpService):
    """Answers the search keyword, and then that sender's commands until it is silent for `SESSION_S`."""

    def __init__(self, listen: Address, gateway: GatewayHandle) -> None:
        super().__init__("at", listen)
        self._gateway = gateway
        self._commands = _CommandQueue(gateway, self.log)
        self._sessions: dict[Any, float] = {}  # When each sender was last heard, oldest first.

    async def stop(self) -> None:
        self._commands.task.cancel()
        await super().stop()

    def _on_input(self, data: bytes, sender: Any) -> None:
        profile, now = self._gateway.profile, monotonic()
        if not profile.at or not within(sender[0], profile.at.allow):
            self.log.write(logging.WARNING, f"ignored {sender[0]}, which is not in `allow`")
            return
        in_session = now - self._sessions.pop(sender, float("-inf")) < SESSION_S
        ours = self._our_host(sender)
        if data.strip() == profile.at.keyword.encode():
            self._answer(
                search.search_reply(ours, interface_with(ours).mac, profile.gateway.name, __version__), sender
            )
        elif not in_session:
            if data[:3].upper() == b"AT+":
                self._answer(error_reply(ErrorCode.NOT_IN_AT_MODE), sender)
            return
        elif not data.lstrip().startswith((b"+OK", b"ERR")):  # Never answer another gateway's answer.

            async def respond(answer: Answer) -> None:
                if answer.leave:
                    self._sessions.pop(sender, None)
                self._answer(answer.text, sender)

            for line in data.splitlines():
                if line.strip():
                    self._commands.submit(line, Caller(serial=False, our_host=ours), respond)
        self._sessions[sender] = now
        if len(self._sessions) > _MAX_SESSIONS:
            del self._sessions[next(iter(self._sessions))]


class SerialAtService(Service):
    """Watches a serial port for the escape sequence, and then takes commands in place of its routes."""

    logs_up_as_debug = True

    def __init__(self, port: AnyPort, gateway: GatewayHandle) -> None:
        super().__init__("at")
        assert isinstance(port, LinePort)
        self._port, self._gateway = port, gateway
        self._commands = _CommandQueue(gateway, self.log)
        self._escape = EscapeDetector(guard=0)
        self._timer = Timer(self._on_timer)
        self._echo = False

    @property
    def address(self) -> str:
        return self._port.name

    async def _open(self) -> None:
        await self.refresh()
        self._port.intercept = self._intercept

    async def refresh(self) -> None:
        profile = self._gateway.profile
        routes = [route for route in profile.active_routes.values() if self._port.name in route.between]
        pack_s = max((getattr(route, "pack_ms", 0) for route in routes), default=0) / 1000
        self._escape.guard = max(pack_s, 0.01, 4 * self._port.traits.char_time)
        self._echo = bool(profile.at and profile.at.echo)

    def _close(self) -> None:
        self._commands.task.cancel()
        self._timer.cancel()
        self._port.intercept = None
        self._pass_on(self._escape.leave())

    def _intercept(self, data: bytes, now: float) -> bytes:
        if self._echo and self._escape.in_at_mode:
            self._write(data)
        outcome = self._escape.feed(data, now)
        if outcome.answer:
            self._write(outcome.answer)
        for line in outcome.lines:
            self._commands.submit(line, Caller(serial=True), self._respond)
        self._pass_on(b"")
        return outcome.data

    def _write(self, data: bytes) -> None:
        self._port.is_private = True
        self._port.send_queue.put(Send(NO_SIDE, data))

    def _on_timer(self) -> None:
        self._pass_on(self._escape.tick(monotonic()))

    def _pass_on(self, data: bytes) -> None:
        self._port.muted = self._escape.in_at_mode
        if data:
            self._port.deliver(data, monotonic())
        if self._escape.deadline is not None:
            self._timer.set(self._escape.deadline)

    async def _respond(self, answer: Answer) -> None:
        self._write(answer.text)
        if answer.echo is not None:
            self._echo = answer.echo
        if answer.leave:
            self._pass_on(self._escape.leave())
        if answer.reload:  # The reload may close this port, so let the answer go out first.
            await asyncio.sleep(0.1 + 32 * self._port.traits.char_time)
