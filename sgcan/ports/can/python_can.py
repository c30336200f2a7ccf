"""Brings python-can's messages from its threads to the loop, for adapters and the virtual bus."""

import asyncio
import threading
from collections.abc import Callable

from sgcan.contract.drops import Drop, Reason
from sgcan.ports.can.base import CanPort
from sgcan.ports.can.messages import Received
from sgcan.ports.trace import Tracer
from sgcan.profile.ports import CanSettings
from sgcan.system.threads import call_on_loop
from sgcan.wire.can.frame import RECORD_SIZE, Batch, Frame


class PythonCanPort(CanPort):
    """A CAN port whose input comes on other threads."""

    def __init__(self, name: str, settings: CanSettings, tracer: Tracer) -> None:
        super().__init__(name, settings, tracer)
        self.receive_queue = FramesToLoop(self.from_wire, self.drop)

    def receive(self, item: Received) -> None:
        """Take a frame, an error frame or a drop, from any thread."""
        if isinstance(item, Frame):
            self.receive_queue.put(item.record())
        else:
            call_on_loop(self._loop, self.drop if isinstance(item, Drop) else self._error_frame, item)


class FramesToLoop:
    """Hands frames from any thread to the event loop, in batches of whatever has gathered."""

    _MAX_BYTES = 65536 * RECORD_SIZE

    def __init__(self, deliver: Callable[[Batch], object], drop: Callable[[Drop], object]) -> None:
        self._loop = asyncio.get_running_loop()
        self._deliver, self._drop = deliver, drop
        self._lock = threading.Lock()
        self._waiting = bytearray()
        self._lost = 0

    def put(self, batch: Batch) -> None:
        with self._lock:
            if not self._waiting:
                call_on_loop(self._loop, self._drain)
            if len(self._waiting) < self._MAX_BYTES:
                self._waiting += batch
            else:
                self._lost += len(batch) // RECORD_SIZE

    def _drain(self) -> None:
        with self._lock:
            batch, lost = bytes(self._waiting), self._lost
            self._waiting.clear()
            self._lost = 0
        if lost:
            self._drop(Drop(Reason.RX_OVERFLOW, count=lost))
        for at in range(0, len(batch), 256 * RECORD_SIZE):
            self._deliver(batch[at : at + 256 * RECORD_SIZE])
