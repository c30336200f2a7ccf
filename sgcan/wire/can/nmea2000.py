"""NMEA 2000: fast packets, and the codes that stand in a field in place of a value. Its IDs are J1939's."""

from sgcan.wire.can import j1939
from sgcan.wire.can.transfers import FRAME_TIMEOUT, PAYLOAD, Transfer, Transfers

MAX_LENGTH = 223
_FIRST_PAYLOAD = 6  # Frame 0 also has the length.
# Nothing in a frame shows that it is part of a fast packet. Between 126976 and 130815 it depends on the PGN.
# The standard is not public, so these are the ones that the CANboat project has found.
_FAST = {
    *(126996, 126998, 127233, 127237, 127503, 127504, 127506, 128275, 128520, 128538, 129029, 129044, 129045),
    *(129284, 129285, 129301, 129302, 129538, 129545, 129547, 129549, 129551, 129556, 130060, 130061, 130329),
    *(130330, 130577, 130578, 130580, 130581, 130583, 130584, 130586),
    *(*range(126983, 126989), *range(127489, 127492), *range(127494, 127499), *range(129038, 129042)),
    *(*range(129540, 129543), *range(129792, 129817), *range(130052, 130055), *range(130064, 130075)),
    *(*range(130320, 130325), *range(130561, 130576)),
}
_FAST_HOWEVER_SHORT = {*range(126208, 126976), 127507, *range(127509, 127515), *range(130816, 131072)}


def is_fast_packet(pgn: int, length: int) -> bool:
    """`length` is the message's, as far as it is known."""
    return length > 8 or pgn in _FAST or pgn in _FAST_HOWEVER_SHORT


def is_longer_than_a_frame(pgn: int) -> bool:
    return pgn in _FAST


def codes(bits: int, highest: int) -> list[tuple[int, str]]:
    """The raw value of each code, highest first. In a signed field too, they are the highest values."""
    meanings = ((2, j1939.NOT_AVAILABLE), (4, j1939.ERROR), (8, j1939.RESERVED))
    return [
        (highest - below, code) for below, (least_bits, code) in enumerate(meanings) if bits >= least_bits
    ]


class FastPackets(Transfers):
    """Joins fast packets. A frame's first byte has the packet's sequence number, and its own number."""

    def take(self, can_id: int, at: float, data: bytes) -> None:
        self.tick(at)
        key = can_id >> 8 & j1939.MAX_PGN, j1939.source_of(can_id)
        if len(data) >= 2 and data[0] & 0x1F == 0:
            transfer = self._begin(key, Transfer(can_id, at, size=data[1], sequence=data[0] >> 5))
            is_right = transfer.size <= MAX_LENGTH and transfer.add(data[2:], _FIRST_PAYLOAD)
        elif key in self._open:
            transfer = self._open[key]
            number = (len(transfer.data) + 1) // PAYLOAD
            is_right = data[:1] == bytes((transfer.sequence << 5 | number,)) and transfer.add(data[1:])
        else:
            return self._stray(can_id, at, data)
        transfer.note(can_id, data)
        if is_right and len(transfer.data) < transfer.size:
            self._wait(transfer, at + FRAME_TIMEOUT)
        else:
            self._end(key, at)
