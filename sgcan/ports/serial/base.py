"""Reads and writes a terminal's descriptor without blocking, for serial ports and ptys."""

import os
import re
from collections.abc import Callable
from typing import TypeVar

from sgcan.contract.drops import Reason
from sgcan.contract.events import NO_SIDE, Send
from sgcan.contract.tap import Tap
from sgcan.contract.traits import PortTraits
from sgcan.ports.base import Port
from sgcan.ports.trace import Tracer
from sgcan.profile.ports import PtySettings, SerialSettings
from sgcan.system.clock import monotonic
from sgcan.system.ioctl import is_readable
from sgcan.wire.serial.silence import frame_gap

LineSettingsT = TypeVar("LineSettingsT", bound=SerialSettings | PtySettings)
_BUILT_IN_UART = re.compile(r"/dev/(ttyS|ttyAMA|serial)\d")


def line_traits(settings: SerialSettings | PtySettings) -> PortTraits:
    """The timing of a line with these settings."""
    gap = frame_gap(settings.char_time, settings.baudrate)
    traits = PortTraits("line", settings.char_time, latency=settings.latency_ms / 1000, frame_gap=gap)
    if isinstance(settings, PtySettings):
        return traits
    return traits._replace(
        has_fifo=bool(_BUILT_IN_UART.match(settings.device)), may_echo=settings.echo is None
    )


class LinePort(Port[LineSettingsT]):
    """A port on which silence separates frames. The send queue writes through `write`."""

    def __init__(self, name: str, settings: LineSettingsT, tracer: Tracer) -> None:
        super().__init__(name, settings, tracer, line_traits(settings))
        self._fd = -1
        self._awaits_room = False
        # With AT commands on this port, `intercept` sees input first, and returns what is for the routes.
        # In AT mode the port is muted: the routes' output is dropped.
        self.intercept: Callable[[bytes, float], bytes] | None = None
        self.muted = False

    def send(self, out: Send, sender: Tap | None = None) -> None:
        if self.muted:
            self.drop(out.dropped(Reason.AT_MODE))
        else:
            if self.is_private and not self.send_queue.waiting:  # Or an AT command's echo may yet leave.
                self.is_private = False
            self.send_queue.put(out, gap=out.gap)

    def purge_output(self) -> None:
        if self.send_queue.has_unsent:
            for tap in self.taps:
                tap.output_purged()
            self.send_queue.clear(Reason.PURGED)

    def _listen(self, fd: int) -> None:
        self._fd = fd
        os.set_blocking(fd, False)
        self._loop.add_reader(fd, self._readable)

    def _stop_listening(self) -> None:
        if self._fd >= 0:
            self._loop.remove_reader(self._fd)
            self._loop.remove_writer(self._fd)
        self._fd, self._awaits_room = -1, False

    def _set_paused(self, paused: bool) -> None:
        if paused == self.paused:
            return
        self.paused = paused
        self._hold_input(paused)
        if not paused:
            for tap in self.taps:
                tap.resumed()

    def _hold_input(self, on: bool) -> None:
        """Stop reading, or start again."""
        if on:
            self._loop.remove_reader(self._fd)
        else:
            self._loop.add_reader(self._fd, self._readable)

    def input_waits(self) -> bool:
        return is_readable(self._fd)

    def _readable(self) -> None:
        try:
            data = os.read(self._fd, self.chunk_size)
        except BlockingIOError:
            return
        except OSError as error:
            self.fail(f"the device is gone ({error.strerror})")
            return
        if data:
            self._on_input(data, monotonic())
        else:
            self._nothing_read()

    def _nothing_read(self) -> None:
        """Handle a read of no bytes, which normally means a hang-up."""
        self.fail("the device is gone")

    def _on_input(self, data: bytes, now: float) -> None:
        """Handle bytes that were read at `now`."""
        raise NotImplementedError

    def write(self, data: bytes) -> int:
        try:
            taken = os.write(self._fd, data)
        except BlockingIOError:
            taken = 0
        except OSError as error:
            self.fail(f"the device is gone ({error.strerror})")
            return 0
        if taken < len(data) and not self._awaits_room:
            self._awaits_room = True
            self._loop.add_writer(self._fd, self._writable)
        return taken

    def _writable(self) -> None:
        self._awaits_room = False
        self._loop.remove_writer(self._fd)
        self.send_queue.drain()

    def _postpone_heartbeat(self, now: float, interval: float) -> float | None:
        """Wait for a silence, so as not to cut into a frame, for at most half the interval."""
        gap = max(self.traits.frame_gap, min(self.traits.latency, interval / 4))
        return (
            None
            if self.send_queue.silent_for(gap) or now > self._heartbeat_due + interval / 2
            else now + gap / 2
        )

    def _send_heartbeat(self, data: bytes) -> None:
        self.send(Send(NO_SIDE, data, gap=self.traits.frame_gap))
