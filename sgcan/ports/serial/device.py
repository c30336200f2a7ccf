"""A serial line: a local device through its descriptor, or a pyserial URL through threads."""

import asyncio
import contextlib
import math
import termios
import threading
from time import sleep
from typing import Any

import serial

from sgcan.contract.drops import Drop, Reason
from sgcan.ports.serial.base import LinePort, line_traits
from sgcan.ports.serial.control import DeviceControl
from sgcan.ports.serial.flow_control import Standstill, send_xoff
from sgcan.ports.serial.line_errors import LineErrors
from sgcan.ports.serial.opening import has_driver, is_pty
from sgcan.ports.trace import Tracer
from sgcan.profile.ports import SerialSettings
from sgcan.system.clock import monotonic
from sgcan.system.flow import Flow
from sgcan.system.ioctl import queued_bytes
from sgcan.system.threaded_writer import ThreadedWriter
from sgcan.system.threads import call_on_loop, spawn
from sgcan.system.timers import Timer
from sgcan.wire.serial.damage import Damaged, MarkReader
from sgcan.wire.serial.echo import EchoRemover

_ADAPTER_LAG_S = 0.005
_CHUNK = 256  # The most bytes that the writing thread takes at a time.


class SerialPort(LinePort[SerialSettings]):
    """Port type `serial`. With `echo`, it removes its own output from what the adapter receives."""

    def __init__(self, name: str, settings: SerialSettings, tracer: Tracer) -> None:
        super().__init__(name, settings, tracer)
        self.control = DeviceControl(settings, self._control_changed, self.fail)
        self._standstill = Standstill()
        self._sent_xoff = False  # Whether the latest pause was made with XOFF, and not with RTS.
        self._writer: ThreadedWriter | None = None
        self._expires_at = math.inf  # Of what the writer holds.
        self._remote_input_waits = False
        self._marks: MarkReader | None = None
        self._opened_mid_message = False
        self._echo: EchoRemover | None = None
        self._echo_timer = Timer(self._echo_overdue)
        self._echo_ends = 0.0
        self._errors = LineErrors(self.log)
        self._errors_timer = Timer(self._errors.count)

    @property
    def address(self) -> str:
        return self.control.settings.address_at(self.control.baudrate or self.settings.baudrate)

    async def _open(self) -> None:
        settings = self.settings
        device, _, warnings = await self.control.open()
        self._set_warnings(warnings)
        self._marks = MarkReader() if has_driver(settings.device) else None
        self._echo = EchoRemover() if settings.echo else None
        # Only a silence shows that the next byte begins a message.
        if lead_in := max((tap.lead_in for tap in self.taps), default=0.0):
            await asyncio.sleep(lead_in)
        self._opened_mid_message = bool(lead_in and device.in_waiting)
        remote = "://" in settings.device
        if remote:
            spawn(lambda: self._read_remote(device))
        else:
            self._listen(device.fileno())
            self._errors.watch(self._fd)
        if remote or settings.rs485 == "rts":
            self._writer = ThreadedWriter(
                lambda data: self._send_blocking(device, data),
                chunk_size=_CHUNK,
                ready=self.send_queue.drain,
                failed=self.fail,
            )
        self._drop_what_follows_a_hole()
        self.send_queue.attach(self, self._flow)
        self._pause_changed()

    def _close(self) -> None:
        self._set_paused(False)
        self._errors.watch(-1)
        self._errors_timer.cancel()
        self._stop_listening()
        self._echo_timer.cancel()
        if self._writer:
            self._writer.close()
        self._writer, self._remote_input_waits = None, False
        self.control.close()

    async def stop(self) -> None:
        await super().stop()
        await self.control.wait_closed()  # After a reload, a new port may open the device at once.

    def _control_changed(self) -> None:
        self.traits = line_traits(self.control.settings)
        self.send_queue.pacer.char_time = self.traits.char_time
        if self._sent_xoff != (self.control.settings.flow_control == "xon-xoff"):
            self._set_paused(False)
        self._pause_changed()
        self._notify_routes()

    async def until_sent(self, patience: float) -> None:
        """Wait until the output has left the wire, or the port is down, for at most `patience` seconds.

        The end is computed from the baud rate. `tcdrain` would know, but may never return under flow control.
        """
        queue, give_up_at = self.send_queue, monotonic() + patience
        has_wire, lag = not is_pty(self.settings.device), _ADAPTER_LAG_S + 2 * self.traits.char_time
        while self.up and monotonic() < give_up_at:
            if not queue.has_unsent and (queue.silent_for(lag) or not has_wire):
                return
            await asyncio.sleep(0.1 if self.holding else 0.002)

    def _read_remote(self, device: serial.Serial) -> None:
        """The reading thread of a pyserial URL, which has no descriptor to wait on."""
        handled = threading.Event()

        def hand_over(data: bytes, now: float) -> None:
            handled.set()
            if device is self.control.device:
                self._on_input(data, now)

        try:
            while device is self.control.device:
                data = device.read(1)
                while data and len(data) < 4096 and device.in_waiting:
                    data += device.read(device.in_waiting)
                self._remote_input_waits = len(data) >= 4096
                if data:
                    handled.clear()
                    call_on_loop(self._loop, hand_over, data, monotonic())
                    handled.wait(1)
        except Exception as error:
            if device is self.control.device:
                call_on_loop(self._loop, self.fail, error)

    def input_waits(self) -> bool:
        return self._remote_input_waits or super().input_waits()

    def _send_blocking(self, device: serial.Serial, data: bytes) -> int:
        """Write on the writer's thread. With `rs485 = "rts"`, keep the transmitter on until all has left."""
        settings = self.settings
        if monotonic() > self._expires_at:
            call_on_loop(self._loop, self.drop, Drop(Reason.EXPIRED, data=data))
            return len(data)
        if settings.rs485 != "rts":
            device.write(data)
            return len(data)
        with contextlib.suppress(OSError):
            device.rts = settings.rts_on_send
        if settings.rs485_delay_before_ms:
            sleep(settings.rs485_delay_before_ms / 1000)
        device.write(data)
        device.flush()
        if settings.rs485_delay_after_ms:
            sleep(settings.rs485_delay_after_ms / 1000)
        with contextlib.suppress(OSError):
            device.rts = not settings.rts_on_send
        return len(data)

    def poll(self) -> None:
        # pyserial sets VMIN to 0, so a read of nothing would look like a hang-up.
        if self._fd >= 0 and not self.paused and queued_bytes(self._fd, termios.FIONREAD):
            self._readable()

    def _nothing_read(self) -> None:
        """Go down only if the device is gone: `poll` may have taken the bytes that woke us."""
        try:
            termios.tcgetattr(self._fd)
        except termios.error:
            super()._nothing_read()

    def _on_input(self, data: bytes, now: float) -> None:
        if self._opened_mid_message:
            self._opened_mid_message = False
            for tap in self.taps:
                tap.joined_mid_message(now)
        pieces = self._marks.feed(data) if self._marks else [data]
        if self._echo:
            pieces = self._without_echo(self._echo, pieces, now)
        unread = len(b"".join(pieces))
        for piece in pieces:
            unread -= len(piece)  # The time that those took on the wire must not look like a silence.
            at = min(max(now - unread * self.traits.char_time, self.last_received), now) if unread else now
            self.send_queue.pacer.last_received = at
            if type(piece) is Damaged:
                self._drop_damaged(piece, at)
            elif not self.intercept or (piece := self.intercept(piece, at)):
                self.deliver(piece, at)
        self._errors_timer.set(now + 1)

    def _drop_damaged(self, data: bytes, now: float) -> None:
        self.received += len(data)
        self.drop(Drop.of_bytes(Reason.DAMAGED, data))
        for tap in self.taps:
            tap.input_damaged(data, now)

    def write(self, data: bytes) -> int:
        if self._writer and not self._writer.backlog():  # Part of a message must not expire alone.
            self._expires_at = self.send_queue.expires_at if len(data) <= _CHUNK else math.inf
        taken = self._writer.write(data) if self._writer else LinePort.write(self, data)
        if self._echo and taken:
            now, char_time = monotonic(), self.traits.char_time
            self._echo_ends = min(max(self._echo_ends, now) + taken * char_time, now + 8192 * char_time)
            deadline = self._echo_ends + max(self.traits.latency, 0.02)
            self._echo.sent(data[:taken], deadline)
            self._echo_timer.set(deadline)
        return taken

    def _without_echo(self, echo: EchoRemover, pieces: list[bytes], now: float) -> list[bytes]:
        pieces = echo.feed(pieces, now)
        if echo.faults:
            self.drop(Drop(Reason.BAD_ECHO, count=echo.faults, unit="errors"))
            echo.faults = 0
        if echo.deadline is not None:
            self._echo_timer.set(echo.deadline)
        return pieces

    def _echo_overdue(self) -> None:
        self.poll()
        if self.up:
            self._on_input(b"", monotonic())

    def backlog(self) -> int:
        in_driver = queued_bytes(self._fd, termios.TIOCOUTQ) if self._fd >= 0 else 0
        return in_driver + (self._writer.backlog() if self._writer else 0)

    def purge(self) -> bool:
        if self._writer:
            self._writer.purge()
        if self._fd >= 0:
            with contextlib.suppress(termios.error):
                termios.tcflush(self._fd, termios.TCOFLUSH)
        return True

    @property
    def has_flow_control(self) -> bool:
        return self.control.settings.flow_control != "none"

    def _up_changed(self) -> None:
        super()._up_changed()
        if not self.up:
            self._drop_what_follows_a_hole()

    def _drop_what_follows_a_hole(self) -> None:
        """With flow control, drop the queued rest of a stream, since the outage lost what the driver held.

        A CNC must not get the rest of a program after a hole.
        """
        if self.has_flow_control:
            self.send_queue.clear(Reason.PORT_DOWN)

    @property
    def _cts(self) -> bool | None:
        """The CTS line, if flow control is RTS/CTS and the line can be read."""
        control = self.control
        return control.modem.cts if control.modem and control.settings.flow_control == "rts-cts" else None

    def _stands_still(self) -> bool:
        backlog, char_time = self.backlog(), self.traits.char_time
        return self._standstill.check(self.sent, backlog, self._awaits_room, char_time, monotonic())

    @property
    def holding(self) -> bool:
        if not (self.has_flow_control and self.up):
            return False
        return self._stands_still() if self._cts is None else not self._cts

    def _flow(self) -> Flow:
        """With flow control, any wait counts as the device's request, unless CTS is on and nothing moves."""
        if not self.has_flow_control or (self._stands_still() and self._cts):
            return Flow.SILENT
        return Flow.HELD

    def _send_heartbeat(self, data: bytes) -> None:
        if not self.holding:  # Heartbeats would pile up while the device has stopped our output.
            super()._send_heartbeat(data)

    def _pause_changed(self) -> None:
        """With flow control, pass a route's pause on to the device."""
        self._set_paused(self._fd >= 0 and self.has_flow_control and self._pause_is_due)

    def _hold_input(self, on: bool) -> None:
        if on:
            self._sent_xoff = self.control.settings.flow_control == "xon-xoff"
        if self._sent_xoff:  # Go on reading, or the device's own XON could wait behind its data.
            send_xoff(self._fd, off=on)
        else:  # The driver lowers RTS as its buffer fills.
            super()._hold_input(on)

    def status(self) -> dict[str, Any]:
        self._errors.count()
        modem = {line: getattr(self.control.modem, line, None) for line in ("cts", "dsr", "dcd")}
        own = {"baudrate": self.control.baudrate, "holding": self.holding}
        return super().status() | own | modem | self._errors.counts
