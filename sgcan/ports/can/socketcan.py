"""SocketCAN. python-can opens the socket; frames move through it in batches."""

import errno
import functools
import socket
from time import monotonic
from typing import Any

import can

from sgcan.contract.drops import Drop, Reason
from sgcan.ports.can import link
from sgcan.ports.can.base import CanPort
from sgcan.ports.overflows import OverflowCounter
from sgcan.ports.trace import Tracer
from sgcan.profile.ports import CanSettings
from sgcan.system.errors import OpenError
from sgcan.system.mmsg import DatagramBuffer
from sgcan.system.sockets import buffer_usage, enlarge_receive_buffer
from sgcan.system.threads import in_thread, spawn
from sgcan.system.timers import AT_ONCE, Timer
from sgcan.wire.can import kernel
from sgcan.wire.can.frame import RECORD_SIZE

_BATCH = 256
_SO_TIMESTAMPNS = 35
_BUS_OFF = "bus-off; check the bit rate, the wiring and the terminators"


@functools.cache
def _frame_cost() -> int:
    """What the kernel charges a socket for an unsent frame: the same as for any small datagram."""
    ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
    with ours, theirs:
        ours.send(bytes(kernel.STRUCT_SIZE))
        return buffer_usage(ours).unsent


class SocketCanPort(CanPort):
    """A raw socket on a SocketCAN link. It is its own send queue's sink."""

    def __init__(self, name: str, settings: CanSettings, tracer: Tracer) -> None:
        super().__init__(name, settings, tracer)
        self._channel = str(settings.channel)
        self._bus: can.BusABC | None = None
        self._socket: socket.socket | None = None
        self._fd = self._index = -1
        self._datagrams = DatagramBuffer(size=kernel.STRUCT_SIZE, most=_BATCH)
        self._overflows = OverflowCounter(self.drop)
        self._retry_timer, self._recovery_timer = Timer(self.send_queue.drain), Timer(self._after_bus_off)
        self._manages_link = False

    async def _open(self) -> None:
        name, settings = self._channel, self.settings
        try:
            index, flags = socket.if_nametoindex(name), link.flags(name)
        except OSError:
            raise OpenError(f"there is no link {name}; plug the adapter in, or see `sgcan devices`") from None
        first = index != self._index
        if settings.rate and (first or flags & link.IFF_UP):
            self._manages_link = await in_thread(lambda: link.apply(name, settings, first))
            flags = link.flags(name)
        self._index = index
        if not flags & link.IFF_UP:
            raise OpenError(f"{name} is down; run: sudo ip link set {name} up")
        if not flags & link.IFF_RUNNING and not first:
            raise OpenError(_BUS_OFF)
        self._opened(settings.rate, [], "error-active")
        # With `fd`, CAN FD frames arrive and can be counted.
        options: dict[str, Any] = settings.options | {"fd": True, "receive_own_messages": False}
        self._bus = can.Bus(name, "socketcan", ignore_config=True, **options)
        self._socket = raw = self._bus.socket  # type: ignore[attr-defined]
        raw.setblocking(False)
        raw.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 0)
        # Frames wait with us, where they can expire, and not in the kernel.
        raw.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1)
        enlarge_receive_buffer(raw)
        self._overflows.watch(raw)
        self._fd, self.state = raw.fileno(), "error-active"
        self._loop.add_reader(self._fd, self._readable)
        if not flags & link.IFF_RUNNING:  # The kernel takes a moment to say so of a new link.
            self._recovery_timer.set(monotonic() + 1.5)
        self.send_queue.attach(self)

    def _close(self) -> None:
        self._retry_timer.cancel()
        self._recovery_timer.cancel()
        self._overflows.watch(None)
        if self._fd >= 0:
            self._loop.remove_reader(self._fd)
            self._loop.remove_writer(self._fd)
        if self._bus:
            self._bus.shutdown()
        self._bus, self._socket, self._fd = None, None, -1

    def _broken(self, error: OSError) -> None:
        gone = error.errno in (errno.ENODEV, errno.ENXIO)
        self.fail(f"{self._channel} is gone" if gone else f"{self._channel}: {error.strerror}")

    def _readable(self) -> None:
        try:
            raw, too_long = self._datagrams.receive(self._fd)
        except BlockingIOError:
            return
        except OSError as error:
            self._broken(error)
            return
        if too_long:
            self.drop(Drop(Reason.FD_FRAME, count=too_long))
        if len(raw) == _BATCH * kernel.STRUCT_SIZE:
            self._overflows.count()
        batch, others = kernel.from_kernel(raw)
        if batch:
            if not self.up:
                self.state = "error-active"
                self._follow_state()
            self.from_wire(batch)
        for other in others:
            word, length, data = kernel.CAN_FRAME.unpack(other)
            if word & kernel.ERROR_FLAG:
                self._error_frame(kernel.read_error(word, data[:length]))
                self._follow_state()
            else:
                self.drop(Drop(Reason.BAD_FRAME, data=other))

    def _follow_state(self) -> None:
        """Go down on bus-off, and come up after it. The socket stays open, to hear of the restart."""
        if self._fd < 0:
            return
        bus_off = self.state == "bus-off"
        if self.up and bus_off:
            self._go_down(_BUS_OFF)
            self._recovery_timer.set(monotonic() + 1.5)
        elif not self.up and not bus_off:
            self._come_up()
            self.send_queue.attach(self)

    def _after_bus_off(self) -> None:
        """Look at the link, since not every driver restarts after bus-off, or says that it has."""
        try:
            running = link.flags(self._channel) & link.IFF_RUNNING
        except OSError:
            running = False
        if not running:
            self.state = "bus-off"
            self.purge()
            self.fail(_BUS_OFF)
        elif self.state == "bus-off":
            self.state = "error-active"
            self._follow_state()

    def write(self, data: bytes) -> int:
        sent = 0
        try:
            while sent < len(data):
                sent += RECORD_SIZE * self._datagrams.send(
                    self._fd, kernel.to_kernel(data[sent : sent + _BATCH * RECORD_SIZE])
                )
        except BlockingIOError:
            self._loop.add_writer(self._fd, self._writable)
        except OSError as error:
            if error.errno == errno.ENOBUFS:  # The link's queue is full, and nothing will say when it is not.
                self._retry_timer.set(monotonic() + (0.05 if self.send_queue.stalled else 0.001))
            elif not sent:
                self._broken(error)
            else:
                self._retry_timer.set(AT_ONCE)
        return sent

    def _writable(self) -> None:
        self._loop.remove_writer(self._fd)
        self.send_queue.drain()

    def backlog(self) -> int:
        charged = buffer_usage(self._socket).unsent if self._socket else 0
        return max(round(charged / _frame_cost()), 1) * RECORD_SIZE if charged else 0

    def purge(self) -> bool:
        if self._manages_link and link.may_change():
            spawn(lambda: link.flush(self._channel))
            return True
        return False

    def status(self) -> dict[str, Any]:
        self._overflows.count()
        return super().status()
