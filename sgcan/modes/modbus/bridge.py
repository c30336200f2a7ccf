"""Mode `modbus` on any port but a server (SG_CAN_Mod manual, section 5.3): RTU to segments, and back."""

from collections.abc import Sequence
from typing import Any

from sgcan.contract.drops import Drop
from sgcan.contract.events import ONLY_PEER, Event, LogWarning, Peer
from sgcan.contract.traits import PortTraits
from sgcan.modes.base import BYTES, CAN, Mode, earliest
from sgcan.modes.modbus.framing import RtuFraming, SegmentFraming
from sgcan.modes.modbus.results import UnitResults
from sgcan.profile.routes import ModbusSettings
from sgcan.wire.can.frame import RECORD_SIZE
from sgcan.wire.modbus import rtu
from sgcan.wire.modbus.reassembly import Reassembled


class Bridge(Mode):
    """Converts each whole message at once. Like the box, it takes no turns, and either side may be master."""

    may_pause = False  # Messages would wait in the kernel's buffer, where they cannot expire.

    def __init__(self, settings: ModbusSettings, bytes_port: PortTraits, bus: PortTraits) -> None:
        self._rtu, self._segments = RtuFraming(BYTES, bytes_port), SegmentFraming(CAN, bus, settings)
        self._max_age = settings.max_age_ms / 1000
        self._results = UnitResults()
        self._master_side: int | None = None
        self._request: bytes | None = None  # The one that has yet to be answered.
        self._bytes_converted = self._segments_converted = 0

    def feed(self, side: int, data: bytes, now: float, peer: Peer = ONLY_PEER) -> list[Event]:
        framing = self._rtu if side == BYTES else self._segments
        return self._forward(side, framing.feed(data, now))

    def tick(self, now: float) -> list[Event]:
        events = self._forward(CAN, self._segments.reader.tick(now))
        return events + self._forward(BYTES, self._rtu.reader.tick(now))

    def peer_left(self, side: int, peer: Peer, now: float) -> list[Event]:
        return self._forward(BYTES, self._rtu.flush())

    def port_changed(self, side: int, reachable: bool, now: float) -> list[Event]:
        if reachable:
            return []
        framing = self._rtu if side == BYTES else self._segments
        return self._forward(side, framing.reader.clear())

    def _forward(self, side: int, found: Sequence[bytes | Drop | LogWarning]) -> list[Event]:
        """Send the messages found on `side` out of the other, and pass drops and warnings on."""
        events: list[Event] = []
        for item in found:
            if not isinstance(item, bytes):
                events.append(item)
                continue
            if isinstance(item, Reassembled):
                self._segments_converted += len(item.segments) // RECORD_SIZE
                events.append(self._rtu.send(item, self._max_age))
            else:
                self._bytes_converted += len(item) + 2
                events.append(self._segments.send(item, self._max_age))
            self._count_result(side, item)
        self.deadline = earliest(self._rtu.reader.deadline, self._segments.reader.deadline)
        return events

    def _count_result(self, side: int, message: bytes) -> None:
        """Pair requests with replies, for the status only. If the master asks again, that is a timeout."""
        request = self._request
        if side != self._master_side:
            if request and message[0] == request[0] and message[1] & ~rtu.EXCEPTION == request[1]:
                self._results.replied(message)
                self._request = None
                return
            if not rtu.is_request(message):
                return
            self._master_side = side
        elif request:
            self._results.add(request[0], "timeout")
        self._request = message if message[0] else None

    def status(self) -> dict[str, Any]:
        counts = {"bytes-converted": self._bytes_converted, "segments-converted": self._segments_converted}
        return self._results.status() | {"counts": counts}
