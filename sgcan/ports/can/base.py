"""The base class of CAN ports. It makes each route a node on the bus, which hears the wire and the others."""

from time import monotonic
from typing import Any

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import NO_SIDE, ONLY_PEER, Send
from sgcan.contract.tap import Tap
from sgcan.contract.traits import PortTraits
from sgcan.ports.base import Port
from sgcan.ports.trace import Tracer
from sgcan.profile.ports import CanSettings
from sgcan.wire.can.frame import RECORD_SIZE, Batch, wire_bits
from sgcan.wire.can.kernel import read_error
from sgcan.wire.can.records import leading_records


class CanPort(Port[CanSettings]):
    """A subclass passes received frames to `from_wire`. It sends by a sink, or its own `_to_wire`."""

    is_can = True

    def __init__(self, name: str, settings: CanSettings, tracer: Tracer) -> None:
        self.bitrate = settings.rate
        super().__init__(
            name,
            settings,
            tracer,
            PortTraits("can", bitrate=self.bitrate),
        )
        self.state = "error-active"
        self.error_frames = 0
        self.bits = 0
        self._undelivered: list[tuple[Batch, Tap | None]] = []
        self._hears_itself = settings.receive_own or settings.loopback
        self._listen_only, self._ignores_wire = settings.listen_only, settings.loopback

    def send(self, out: Send, sender: Tap | None = None) -> None:
        if self._listen_only:
            self.drop(Drop(Reason.LISTEN_ONLY, count=out.count, frames=out.data))
            return
        self._to_wire(out)
        self._to_routes(out.data, None if self._hears_itself else sender)

    def _to_routes(self, batch: Batch, sender: Tap | None) -> None:
        """Give frames to every route but `sender`.

        What a route sends on hearing a frame reaches the others after that frame, as on a wire.
        """
        waiting = self._undelivered
        waiting.append((batch, sender))
        if len(waiting) == 1:
            now = monotonic()
            try:
                for frames, source in waiting:  # It grows meanwhile.
                    for tap in self.taps:
                        if tap is not source:
                            tap.receive(frames, now, peer=ONLY_PEER)
            finally:
                waiting.clear()

    def _to_wire(self, out: Send) -> None:
        self.send_queue.put(out)

    def _send_heartbeat(self, data: bytes) -> None:
        self._to_wire(Send(NO_SIDE, leading_records(data)))

    def from_wire(self, batch: Batch) -> None:
        """Count frames that were received from the bus, and give them to the routes."""
        self.received += len(batch) // RECORD_SIZE
        if self.bitrate:
            self.bits += wire_bits(batch)
        if self._tracer.watchers:
            self._tracer.traffic(self.name, "rx", batch, is_can=True)
        if self._ignores_wire:
            self.drop(Drop(Reason.FILTERED, count=len(batch) // RECORD_SIZE, frames=batch))
            return
        self._to_routes(batch, sender=None)

    def wrote(self, data: bytes, count: int) -> None:
        self.sent += count
        self.messages_sent += count
        if self.bitrate:
            self.bits += wire_bits(data)
        if self._tracer.watchers:
            self._tracer.traffic(self.name, "tx", data, is_can=True)

    def _error_frame(self, classes: int, data: bytes) -> None:
        """Count an error frame, and take the controller's state from it."""
        self.error_frames += 1
        error = read_error(classes, data)
        self.state = error.state or self.state
        if error.overflow:
            self.drop(Drop(Reason.RX_OVERFLOW))

    def status(self) -> dict[str, Any]:
        figures = {"state": self.state, "error_frames": self.error_frames}
        return super().status() | figures | {"bitrate": self.bitrate, "bits": self.bits}
