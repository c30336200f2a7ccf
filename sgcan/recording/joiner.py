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


class Joiner:
    """It changes no byte. What is no frame comes out as it is. Each piece has the stamp of its last byte."""

    def __init__(self, use: PortUse, is_output: bool) -> None:
        self.reader: Framer | mbap.MbapReader = mbap.MbapReader(_TCP_PAUSE_S)
        if use.protocol == "modbus-rtu":
            self.reader = Framer(t35(use.char_time), use.latency, packets=is_output)
        self.held: deque[tuple[Stamp, int]] = deque()  # Each read's stamp, and how much of it is left.

    def pieces(self, found: Iterable[bytes | Drop]) -> Iterator[tuple[Stamp, bytes, bool]]:
        """Each with its stamp, and whether it is a frame."""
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
