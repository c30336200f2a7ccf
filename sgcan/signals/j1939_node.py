"""sgcan as a node on a J1939 bus: it claims an address (J1939-81), and asks for PGNs (J1939-21)."""

import math
import zlib
from collections.abc import Callable, Iterable

from sgcan.contract.events import Event, LogWarning
from sgcan.signals.selection import CanWanted
from sgcan.wire.can import j1939
from sgcan.wire.can.frame import Frame

OFFLINE, CLAIMING, CLAIMED, LOST = "offline", "claiming", "claimed", "lost"
_CLAIM_PGN, _REQUEST_PGN, _ACKNOWLEDGEMENT_PGN = 60928, 59904, 59392
_ACK, _NACK = 0, 1
_CLAIM_WAIT = 0.25  # For another node to object.
_REQUEST_GAP = 0.025  # A burst of requests could overrun an engine's controller.
_REMIND_AFTER = 5.0
# The lower NAME wins an address. Ours is as high as that of a node which cannot move may be, so that a wrong
# `j1939_address` does not silence an engine: industry group 5, with system and function "not specified".
_NAME = 5 << 60 | 0x7F << 49 | 0xFF << 40
_IDENTITY_BITS = 21


class Node:
    """It sends nothing but its claim until the address is its own, and nothing once it has lost."""

    def __init__(
        self,
        name: str,
        address: int,
        wanted: Iterable[CanWanted],
        send: Callable[[Frame, float], None],
        tell: Callable[[Event], None],
    ) -> None:
        self.address, self._send_frame, self._tell = address, send, tell
        self._name = _NAME | zlib.crc32(f"{name} {address}".encode()) % (1 << _IDENTITY_BITS)
        self._periods: dict[tuple[int, int], float] = {}  # By PGN and the address that is asked.
        for each in wanted:
            if each.request_period:
                key = each.match.number, j1939.GLOBAL if each.match.source is None else each.match.source
                self._periods[key] = min(each.request_period, self._periods.get(key, math.inf))
        self._due = dict.fromkeys(self._periods, -math.inf)
        self._refused: set[tuple[int, int]] = set()
        self._claimed_at = -math.inf
        self.reset()

    def reset(self) -> None:
        """Start afresh, as after an outage of the bus."""
        self.state, self.error, self.deadline = OFFLINE, "", math.inf

    def owns(self, address: int) -> bool:
        return self.state == CLAIMED and address == self.address

    def output_changed(self, is_taken: bool, now: float) -> None:
        """Claim whenever the bus begins to take frames, since another node may have come meanwhile."""
        if is_taken and self.state == OFFLINE:
            self.state, self.deadline = CLAIMING, now + _CLAIM_WAIT
            self._claim(now)
        elif not is_taken and self.state != LOST:
            self.reset()

    def tick(self, now: float, is_receiving: bool) -> None:
        """Send the most overdue request. It waits out a transfer to us, since a node makes one at a time."""
        if now < self.deadline:
            return
        self.state = CLAIMED
        overdue = [key for key, due in self._due.items() if due <= now]
        if overdue and not is_receiving:
            pgn, asked = key = min(overdue, key=self._due.__getitem__)
            self._due[key] = now + self._periods[key]
            self._send(_REQUEST_PGN, asked, pgn.to_bytes(3, "little"), now)
        self.deadline = max(min(self._due.values(), default=math.inf), now + _REQUEST_GAP)

    def heeds(self, can_id: int) -> bool:
        """Whether frames with this ID are for `hear`."""
        is_to_us = j1939.destination_of(can_id) in (self.address, j1939.GLOBAL)
        return j1939.source_of(can_id) == self.address or (
            is_to_us and j1939.pgn_of(can_id) in (_REQUEST_PGN, _ACKNOWLEDGEMENT_PGN)
        )

    def hear(self, can_id: int, at: float, data: bytes) -> None:
        if self.state in (OFFLINE, LOST):
            return
        pgn, source = j1939.pgn_of(can_id), j1939.source_of(can_id)
        if pgn == _CLAIM_PGN and len(data) == 8:
            self._contest(int.from_bytes(data, "little"), at)
        elif pgn == _REQUEST_PGN and data[:3] == _CLAIM_PGN.to_bytes(3, "little"):
            self._claim(at)
        elif source == self.address:
            if at - self._claimed_at > _REMIND_AFTER:
                self._tell(LogWarning(f"another node sends from `j1939_address` 0x{source:02X}; change it"))
                self._claim(at)
        elif pgn == _ACKNOWLEDGEMENT_PGN:
            self._note_refusal(source, data)
        elif len(data) >= 3 and self.owns(j1939.destination_of(can_id) or 0):  # We have no PGN to give.
            self._send(
                _ACKNOWLEDGEMENT_PGN, j1939.GLOBAL, bytes((_NACK, 0xFF, 0xFF, 0xFF, source)) + data[:3], at
            )

    def _note_refusal(self, source: int, data: bytes) -> None:
        key = int.from_bytes(data[5:], "little"), source
        is_ours = len(data) == 8 and data[4] in (self.address, j1939.GLOBAL) and key in self._periods
        if is_ours and data[0] != _ACK and key not in self._refused:
            self._refused.add(key)
            self._tell(LogWarning(f"node 0x{source:02X} has refused a request for PGN {key[0]}"))

    def _contest(self, their_name: int, at: float) -> None:
        if self._name < their_name:
            return self._claim(at)
        self.state, self.deadline = LOST, math.inf
        self.error = (
            f"the node with NAME 0x{their_name:016X} has won J1939 address 0x{self.address:02X}, "
            "so this route sends nothing; set another `j1939_address`"
        )
        self._tell(LogWarning(self.error, is_error=True))
        self._claim(at)

    def _claim(self, at: float) -> None:
        """From the null address, this says that we have none."""
        self._claimed_at = at
        self._send(_CLAIM_PGN, j1939.GLOBAL, self._name.to_bytes(8, "little"), at)

    def _send(self, pgn: int, destination: int, data: bytes, at: float) -> None:
        source = j1939.NULL if self.state == LOST else self.address
        self._send_frame(Frame(j1939.id_of(pgn, source, destination), data, extended=True), at)
