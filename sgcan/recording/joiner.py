"""Joins the reads or writes of one direction and client into whole Modbus frames, which Wireshark needs."""

from collections import deque
from collections.abc import Iterable, Iterator

from sgcan.contract.drops import Drop
from sgcan.contract.trace import PortUse
from sgcan.wire.modbus import mbap, rtu
from sgcan.wire.modbus.framer import Framer
from sgcan.wire.serial.silence import t35

_TCP_PAUSE_S = 5.0  # Half a Modbus TCP message is then recorded as it is.

Stamp = tuple[int, float]  # An entry's place in the order of all, and its time.
Piece = tuple[Stamp, bytes, bool]  # The last says whether it is a frame.


class Joiner:
    """It changes no byte. What is no frame comes out as it is. Each piece has the stamp of its last byte."""

    def __init__(self, use: PortUse, is_output: bool) -> None:
        self._has_slaves = use.far_side == "slaves"
        self._reader: Framer | mbap.MbapReader = mbap.MbapReader(_TCP_PAUSE_S)
        if use.protocol == "modbus-rtu":
            self._reader = Framer(t35(use.char_time), use.latency, packets=is_output)
        self.held: deque[tuple[Stamp, int]] = deque()  # Each read's stamp, and how much of it is left.

    def feed(self, data: bytes, stamp: Stamp) -> Iterator[Piece]:
        self.held.append((stamp, len(data)))
        return self._pieces(self._reader.feed(data, stamp[1]))

    def tick(self, now: float | None) -> Iterator[Piece]:
        """What a silence has ended by `now`. With None, all that it holds."""
        return self._pieces(self._reader.flush() if now is None else self._reader.tick(now))

    def follows(self, sent: bytes) -> None:
        """As in the gateway, the frame that went the other way helps to find the end of the next."""
        if isinstance(self._reader, Framer):
            if self._has_slaves or rtu.is_request(sent[:-2]):
                self._reader.expect(sent[:-2])
            else:
                self._reader.replied()

    def _pieces(self, found: Iterable[bytes | Drop]) -> Iterator[Piece]:
        for item in found:
            if isinstance(item, mbap.TcpMessage):
                data = mbap.wrap(item.transaction, item)
            else:
                data = item.data if isinstance(item, Drop) else rtu.add_crc(item)
            left = len(data)
            while left > 0:
                stamp, size = self.held.popleft()
                left -= size
            if left:
                self.held.appendleft((stamp, -left))
            if data:
                yield stamp, data, isinstance(item, bytes)
