"""What all CAN ports share: each route is a node on the bus."""

from time import monotonic
from typing import Any

from sgcan.ports.base import Port, Tap
from sgcan.ports.trace import Tracer
from sgcan.profile.ports import CanPort
from sgcan.wire.drops import Drop, Reason
from sgcan.wire.frame import SIZE, Batch, wire_bits
from sgcan.wire.kernel import read_error
from sgcan.wire.link import Link
from sgcan.wire.records import leading_records
from sgcan.wire.send import Send

# A full extended frame with the most stuff bits is 160 bits, and carries seven bytes of a Modbus message.
_BITS_A_BYTE = 23


class Bus(Port[CanPort]):
    can = True

    def __init__(self, name: str, settings: CanPort, tracer: Tracer) -> None:
        self.bitrate = settings.rate
        super().__init__(
            name, settings, tracer, Link("can", _BITS_A_BYTE / self.bitrate if self.bitrate else 0)
        )
        self.state = "error-active"
        self.error_frames = 0
        self.bits = 0
        self._hears_itself = settings.receive_own or settings.loopback
        self._listen_only, self._deaf = settings.listen_only, settings.loopback

    def send(self, out: Send, sender: Tap | None = None) -> None:
        if self._listen_only:
            self.drop(Drop(Reason.LISTEN_ONLY, out.count, frames=out.data))
            return
        self._to_wire(out.data, out.count, out.max_age)
        now = monotonic()
        for tap in self.taps:
            if tap is not sender or self._hears_itself:
                tap.receive(out.data, now, 0)

    def _to_wire(self, batch: Batch, count: int, max_age: float | None) -> None:
        self.outbox.put(batch, count, max_age)

    def _send_beat(self, data: bytes) -> None:
        self._to_wire(leading_records(data), 1, None)

    def from_wire(self, batch: Batch) -> None:
        self.received += len(batch) // SIZE
        self.last_received = now = monotonic()
        if self.bitrate:
            self.bits += wire_bits(batch)
        if self._tracer.watchers:
            self._tracer.traffic(self.name, "rx", batch, True)
        if self._deaf:
            self.drop(Drop(Reason.FILTERED, len(batch) // SIZE, frames=batch))
            return
        for tap in self.taps:
            tap.receive(batch, now, 0)

    def wrote(self, data: bytes, count: int) -> None:
        self.sent += count
        self.messages_sent += count
        if self.bitrate:
            self.bits += wire_bits(data)
        if self._tracer.watchers:
            self._tracer.traffic(self.name, "tx", data, True)

    def _error_frame(self, classes: int, data: bytes) -> None:
        self.error_frames += 1
        error = read_error(classes, data)
        self.state = error.state or self.state
        if error.overflow:
            self.drop(Drop(Reason.RX_OVERFLOW))

    def status(self) -> dict[str, Any]:
        figures = {"state": self.state, "error_frames": self.error_frames}
        return super().status() | figures | {"bitrate": self.bitrate, "bits": self.bits}
