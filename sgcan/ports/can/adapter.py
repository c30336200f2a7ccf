"""CAN adapters behind a python-can backend other than `socketcan` and `virtual`, such as slcan or PCAN."""

import contextlib
import errno
import select
import struct
import threading
import time
from collections import deque
from typing import Any

import can

from sgcan.contract.drops import Drop, Reason
from sgcan.ports.can.messages import to_frame, to_message
from sgcan.ports.can.python_can import PythonCanPort
from sgcan.ports.trace import Tracer
from sgcan.profile.ports import CanSettings
from sgcan.system.threaded_writer import ThreadedWriter
from sgcan.system.threads import call_on_loop, in_thread, spawn
from sgcan.wire.can.frame import RECORD_SIZE, Batch, frames_in
from sgcan.wire.can.timing import CLOCK_HZ, BitTiming

_WAKE_S = 0.25
_ECHO_S = 1.0
_LONGEST_LINE = 256


def bus_arguments(settings: CanSettings) -> dict[str, Any]:
    """The keyword arguments for `can.Bus`."""
    arguments: dict[str, Any] = {"interface": settings.interface, "channel": settings.channel}
    if settings.rate:
        arguments["bitrate"] = settings.rate
    if settings.btr:
        bits = BitTiming.from_btr(settings.btr)
        samples = 3 if bits.triple_sampling else 1
        arguments["timing"] = can.BitTiming(
            f_clock=CLOCK_HZ,
            brp=bits.prescaler,
            tseg1=bits.tseg1,
            tseg2=bits.tseg2,
            sjw=bits.sjw,
            nof_samples=samples,
        )
    if settings.interface == "slcan":
        # python-can would sleep for 2 s, for boards that reset when opened. `options` can ask for that.
        arguments |= {"sleep_after_open": 0, "listen_only": settings.listen_only}
    return arguments | settings.options


def _shut_down(bus: can.BusABC) -> None:
    try:
        bus.shutdown()
    except Exception:
        # slcan writes a close command first. If the device is gone, that fails and leaves the port open.
        with contextlib.suppress(Exception):
            bus.serialPortOrig.close()  # type: ignore[attr-defined]


def _is_noise(error: BaseException) -> bool:
    """Whether a backend failed on garbled input, which leaves the adapter working."""
    return isinstance(error.__cause__ or error, ValueError | LookupError | struct.error)


def _is_full(error: can.CanError) -> bool:
    """Whether `send` failed on a full queue.

    Backends have no common error for that. So any counts, unless its cause is some other OS error.
    """
    cause = error.__cause__
    return not isinstance(cause, OSError) or cause.errno in (errno.ENOBUFS, errno.EAGAIN)


class AdapterPort(PythonCanPort):
    """The backend's calls block, so receiving and sending each have a thread."""

    def __init__(self, name: str, settings: CanSettings, tracer: Tracer) -> None:
        super().__init__(name, settings, tracer)
        self._bus: can.BusABC | None = None
        self._writer: ThreadedWriter | None = None
        self._reader: threading.Thread | None = None
        self._times_full = 0
        self._echoes = settings.echo or settings.interface == "udp_multicast"
        self._due_echoes: deque[tuple[Batch, float]] = deque(maxlen=4096)
        self._due_echoes_lock = threading.Lock()

    async def _open(self) -> None:
        await self._join_reader()
        arguments = bus_arguments(self.settings)
        self._bus = bus = await in_thread(
            lambda: can.Bus(ignore_config=True, **arguments), discard=_shut_down
        )
        self._writer = writer = ThreadedWriter(
            lambda batch: self._send_first(bus, batch),
            chunk_size=40 * RECORD_SIZE,
            ready=self.send_queue.drain,
            failed=self.fail,
        )
        self._reader = spawn(lambda: self._read(bus, writer))
        self.send_queue.attach(writer)

    def _close(self) -> None:
        if self._writer:
            self._writer.close()
            if backlog := self._writer.backlog():
                self.drop(Drop(Reason.UNREAD, count=backlog // RECORD_SIZE))
        self._bus = self._writer = None

    async def stop(self) -> None:
        await super().stop()
        await self._join_reader()

    async def _join_reader(self) -> None:
        if (reader := self._reader) and reader.is_alive():
            await in_thread(lambda: reader.join(1))

    def _send_first(self, bus: can.BusABC, batch: Batch) -> int:
        """Send the batch's first frame. Returns the bytes taken: 0 if the adapter is full."""
        record = batch[:RECORD_SIZE]
        if self._echoes and not self._times_full:
            with self._due_echoes_lock:
                self._due_echoes.append((record, time.monotonic() + _ECHO_S))
        try:
            bus.send(to_message(next(frames_in(record))))
        except can.CanError as error:
            if not _is_full(error):
                raise
            self._times_full += 1
            time.sleep(0.001 if self._times_full < 100 else 0.05)
            return 0
        self._times_full = 0
        return RECORD_SIZE

    def _read(self, bus: can.BusABC, writer: ThreadedWriter) -> None:
        """The receiving thread. It ends when the port closes or fails, and shuts the backend down."""
        waiter = select.poll()
        try:
            waiter.register(bus.fileno(), select.POLLIN)
            timeout = 0.0
        except Exception:  # No descriptor, so the backend does the waiting.
            timeout = _WAKE_S
        try:
            while bus is self._bus:
                if not self._read_one(bus, timeout) and not timeout:
                    waiter.poll(_WAKE_S * 1000)
        except Exception as error:
            if bus is self._bus:
                call_on_loop(self._loop, self.fail, error)
        writer.close()
        writer.thread.join(_WAKE_S)
        _shut_down(bus)

    def _read_one(self, bus: can.BusABC, timeout: float) -> bool:
        """Receive one message. False if there was none."""
        line = getattr(bus, "_buffer", None) if self.settings.interface == "slcan" else None
        try:
            message = bus.recv(timeout)
            if line and len(line) > _LONGEST_LINE:
                raise ValueError("a line with no end")
        except Exception as error:
            if not _is_noise(error):
                raise
            if line:  # slcan would fail on it for ever, and its flush() would discard good frames too.
                line.clear()
            call_on_loop(self._loop, self.drop, Drop(Reason.BAD_FRAME))
            return True
        if message is None:
            return False
        if not self._is_own_frame(message):
            self.receive_message(message)
        return True

    def _is_own_frame(self, message: can.Message) -> bool:
        """Whether this is the echo of a frame that we sent.

        Each frame sent accounts for one echo, so the same frame from another node still passes.
        """
        if self._echoes and (frame := to_frame(message)):
            with self._due_echoes_lock:
                while self._due_echoes and self._due_echoes[0][1] < time.monotonic():
                    self._due_echoes.popleft()
                record = frame.record()
                if sent := next((sent for sent in self._due_echoes if sent[0] == record), None):
                    self._due_echoes.remove(sent)
                    return True
        return not message.is_rx
