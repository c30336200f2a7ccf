"""Modbus conversion (SG_CAN_Mod manual, section 5.3). Like the box, it knows no master or slave."""

from collections.abc import Sequence
from typing import Any

from sgcan.contract.drops import Drop
from sgcan.contract.events import Event, Note, Peer
from sgcan.contract.traits import PortTraits
from sgcan.modes.base import BYTES, CAN, Mode, earliest
from sgcan.modes.modbus.framing import RtuFraming, SegmentFraming
from sgcan.modes.modbus.results import Results
from sgcan.profile.routes import ModbusSettings
from sgcan.wire.can.frame import SIZE
from sgcan.wire.modbus import rtu
from sgcan.wire.modbus.segments import Reassembled


class Modbus(Mode):
    may_pause = False  # A message would grow old where its age cannot be seen.

    def __init__(self, route: ModbusSettings, traits: PortTraits) -> None:
        self._line, self._bus = RtuFraming(BYTES, traits), SegmentFraming(CAN, route)
        self._max_age = route.max_age_ms / 1000
        self._results = Results()
        self._asker = -1
        self._request: bytes | None = None
        self._bytes_used = self._frames_used = 0

    def feed(self, side: int, data: bytes, now: float, peer: Peer = 0) -> list[Event]:
        return self._cross(side, self._line.feed(data, now) if side == BYTES else self._bus.feed(data, now))

    def tick(self, now: float) -> list[Event]:
        return self._cross(CAN, self._bus.reader.tick(now)) + self._cross(BYTES, self._line.reader.tick(now))

    def left(self, side: int, peer: Peer, now: float) -> list[Event]:
        return self._cross(BYTES, self._line.flush())

    def changed(self, side: int, reachable: bool, now: float) -> list[Event]:
        return [] if reachable else self._cross(side, (self._line, self._bus)[side].reader.clear())

    def _cross(self, side: int, found: Sequence[bytes | Drop | Note]) -> list[Event]:
        events: list[Event] = []
        for item in found:
            if not isinstance(item, bytes):
                events.append(item)
                continue
            if isinstance(item, Reassembled):
                self._frames_used += len(item.segments) // SIZE
                events.append(self._line.send(item, self._max_age))
            else:
                self._bytes_used += len(item) + 2
                events.append(self._bus.send(item, self._max_age))
            self._keep_score(side, item)
        self.deadline = earliest(self._line.reader.deadline, self._bus.reader.deadline)
        return events

    def _keep_score(self, side: int, message: bytes) -> None:
        """For the status only: a request has timed out when its master asks again."""
        request = self._request
        if side != self._asker:
            if request and message[0] == request[0] and message[1] & ~rtu.EXCEPTION == request[1]:
                self._results.replied(message)
                self._request = None
                return
            if not rtu.is_request(message):
                return
            self._asker = side
        elif request:
            self._results.add(request[0], "timeout")
        self._request = message if message[0] else None

    def report(self) -> dict[str, Any]:
        counts = {"bytes-converted": self._bytes_used, "segments-converted": self._frames_used}
        return self._results.report() | {"counts": counts}
