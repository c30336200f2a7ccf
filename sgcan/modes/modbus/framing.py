"""The two ways in which a Modbus message reaches a slave: as an RTU frame, or in CAN segments.

Each end finds messages (address and PDU) in its input, and wraps a message for output.
"""

from sgcan.contract.events import Send
from sgcan.contract.traits import PortTraits
from sgcan.profile.routes import ModbusBaseSettings
from sgcan.wire.can.frame import RECORD_SIZE
from sgcan.wire.modbus import rtu, segments_fast
from sgcan.wire.modbus.framer import Framer, FramerOutput
from sgcan.wire.modbus.reassembly import Reassembler
from sgcan.wire.serial.silence import t35

# A full extended frame with the most stuff bits is 160 bits, and carries seven bytes of a message.
_BUS_BITS_A_BYTE = 23


def _replace_key(message: bytes) -> bytes | None:
    """The unit and function of a read request, so that an outage keeps only the newest such read.

    A reply does not repeat the address that was read. If an old read went out when the port came back,
    its reply could pass for that of the newer one.
    """
    return message[:2] if len(message) == 6 and message[1] <= 4 else None


class RtuFraming:
    def __init__(self, side: int, traits: PortTraits) -> None:
        self._side = side
        self.byte_time = traits.char_time
        self._gap = t35(traits.char_time) if traits.kind == "line" else 0.0
        self.reader = Framer(t35(traits.char_time), traits.latency)
        self.feed = self.reader.feed_packet if traits.kind == "packet" else self.reader.feed

    def send(self, message: bytes, max_age: float) -> Send:
        self.reader.sent(message)
        return Send(
            self._side,
            rtu.add_crc(message),
            max_age=max_age,
            gap=self._gap,
            message=message,
            replace_key=_replace_key(message),
        )

    def ask(self, request: bytes, max_age: float) -> Send:
        self.reader.expect(request)
        return Send(self._side, rtu.add_crc(request), max_age=max_age, gap=self._gap, message=request)

    def flush(self) -> FramerOutput:
        return self.reader.flush()


class SegmentFraming:
    def __init__(self, side: int, traits: PortTraits, settings: ModbusBaseSettings) -> None:
        self._side = side
        self.byte_time = _BUS_BITS_A_BYTE / traits.bitrate if traits.bitrate else 0.0
        self._extended = settings.frame_type == "extended"
        self._first_counter = settings.first_counter
        self.reader = Reassembler(settings.segment_timeout_ms / 1000, settings.first_counter)
        self.feed = self.reader.feed

    def ask(self, message: bytes, max_age: float) -> Send:
        batch = segments_fast.split(message, self._extended, self._first_counter)
        return Send(
            self._side,
            batch,
            count=len(batch) // RECORD_SIZE,
            max_age=max_age,
            message=message,
            replace_key=_replace_key(message),
        )

    send = ask

    def flush(self) -> FramerOutput:
        return []
