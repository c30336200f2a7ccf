"""A serial line: a local device through its descriptor, or a pyserial URL through threads."""

import contextlib
import termios
import threading
from time import monotonic, sleep
from typing import Any

import serial

from sgcan.contract.drops import Drop, Reason
from sgcan.ports.serial.base import LinePort
from sgcan.ports.serial.line_errors import LineErrors
from sgcan.ports.serial.opening import close_device, open_device
from sgcan.ports.trace import Tracer
from sgcan.profile.ports import SerialSettings
from sgcan.system.ioctl import queued_bytes
from sgcan.system.threaded_writer import ThreadedWriter
from sgcan.system.threads import call_on_loop, in_thread, spawn
from sgcan.system.timers import Timer
from sgcan.wire.serial.echo import EchoRemover


class SerialPort(LinePort[SerialSettings]):
    """Port type `serial`. With `echo`, it removes what the adapter returns of its output."""

    def __init__(self, name: str, settings: SerialSettings, tracer: Tracer) -> None:
        super().__init__(name, settings, tracer)
        self._device: serial.Serial | None = None
        self._writer: ThreadedWriter | None = None
        self._closing: threading.Thread | None = None
        self._echo: EchoRemover | None = None
        self._echo_timer = Timer(self._echo_overdue)
        self._echo_ends = 0.0
        self._baudrate: int | None = None  # What the driver last took.
        self._errors = LineErrors(self.log)
        self._errors_timer = Timer(self._errors.count)

    @property
    def place(self) -> str:
        return self.settings.place_at(self._baudrate or self.settings.baudrate)

    async def _open(self) -> None:
        settings = self.settings
        device, self._baudrate, warnings = await in_thread(
            lambda: open_device(settings), discard=lambda opened: close_device(opened.device)
        )
        self._device = device
        self._set_warnings(warnings)
        self._echo = EchoRemover() if settings.echo else None
        remote = "://" in settings.device
        if remote:
            spawn(lambda: self._read_remote(device))
        else:
            self._listen(device.fileno())
            self._errors.watch(self._fd)
        if remote or settings.rs485 == "rts":
            self._writer = ThreadedWriter(
                lambda data: self._send_blocking(device, data),
                chunk_size=256,
                ready=self.send_queue.drain,
                failed=self.fail,
            )
        self.send_queue.attach(self)

    def _close(self) -> None:
        self._errors.watch(-1)
        self._errors_timer.cancel()
        self._stop_listening()
        self._echo_timer.cancel()
        if self._writer:
            self._writer.close()
        if device := self._device:
            self._closing = spawn(lambda: close_device(device))
        self._device = self._writer = None

    async def stop(self) -> None:
        await super().stop()
        if closing := self._closing:  # The next owner may want it at once.
            await in_thread(lambda: closing.join(1))

    def _read_remote(self, device: serial.Serial) -> None:
        """The reading thread of a pyserial URL, which has no descriptor to wait on."""
        handled = threading.Event()

        def hand_over(data: bytes, now: float) -> None:
            handled.set()
            if device is self._device:
                self._on_input(data, now)

        try:
            while device is self._device:
                data = device.read(1)
                while data and len(data) < 4096 and device.in_waiting:
                    data += device.read(device.in_waiting)
                if data:
                    handled.clear()
                    call_on_loop(self._loop, hand_over, data, monotonic())
                    handled.wait(1)
        except Exception as error:
            if device is self._device:
                call_on_loop(self._loop, self.fail, error)

    def _send_blocking(self, device: serial.Serial, data: bytes) -> int:
        """Write on the writer's thread. With `rs485 = "rts"`, hold the line until all has left."""
        settings = self.settings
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
        if self._fd >= 0 and queued_bytes(self._fd, termios.FIONREAD):
            self._readable()

    def _nothing_read(self) -> None:
        """Go down only if the device is gone: `poll` may have taken the bytes that woke us."""
        try:
            termios.tcgetattr(self._fd)
        except termios.error:
            super()._nothing_read()

    def _on_input(self, data: bytes, now: float) -> None:
        if self._echo:
            data = self._without_echo(self._echo, data, now)
        if data:
            self.send_queue.last_received = now
            if not self.intercept or (data := self.intercept(data, now)):
                self.deliver(data, now)
        self._errors_timer.set(now + 1)

    def write(self, data: bytes) -> int:
        taken = self._writer.write(data) if self._writer else LinePort.write(self, data)
        if self._echo and taken:
            now, char_time = monotonic(), self.traits.char_time
            self._echo_ends = min(max(self._echo_ends, now) + taken * char_time, now + 8192 * char_time)
            deadline = self._echo_ends + max(self.traits.latency, 0.02)
            self._echo.sent(data[:taken], deadline)
            self._echo_timer.set(deadline)
        return taken

    def _without_echo(self, echo: EchoRemover, data: bytes, now: float) -> bytes:
        data = echo.feed(data, now)
        if echo.faults:
            self.drop(Drop(Reason.BAD_ECHO, count=echo.faults))
            echo.faults = 0
        if echo.deadline is not None:
            self._echo_timer.set(echo.deadline)
        return data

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

    def status(self) -> dict[str, Any]:
        self._errors.count()
        return super().status() | {"baudrate": self._baudrate} | self._errors.counts
