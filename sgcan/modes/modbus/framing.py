"""The two ways in which a Modbus message (address and PDU) travels: as an RTU frame, or in CAN segments.

Both classes have the same members. `feed` and `flush` find messages in a port's input. They do so with
`reader`, whose `tick`, `clear` and `deadline` are for the caller to use. `send` and `ask` wrap a message
for that port, and `byte_time` is the wire time of one of its bytes.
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
    """The unit and function, if this looks like a read request: six bytes, and function 4 or less.

    An outage then keeps only the newest such read. A reply does not repeat the address that was read,
    so if an old read went out when the port came back, its reply could pass for that of the newer one.
    """
    return message[:2] if len(message) == 6 and message[1] <= 4 else None


class RtuFraming:
    """Modbus RTU on a bytes port: a CRC behind each message and, on a line, t3.5 around it."""

    def __init__(self, side: int, traits: PortTraits) -> None:
        self._side = side
        self.byte_time = traits.char_time
        self._gap = t35(traits.char_time) if traits.kind == "line" else 0.0
        self.reader = Framer(gap=t35(traits.char_time), latency=traits.latency)
        self.feed = self.reader.feed_packet if traits.kind == "packet" else self.reader.feed

    def send(self, message: bytes, max_age: float) -> Send:
        """Wrap a message that may be a request or a reply."""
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
        """Wrap an arbiter's request, and look for its reply. It needs no key: only one is ever out."""
        self.reader.expect(request)
        return Send(self._side, rtu.add_crc(request), max_age=max_age, gap=self._gap, message=request)

    def flush(self) -> FramerOutput:
        """The messages in what is buffered, now that nothing more will come."""
        return self.reader.flush()


class SegmentFraming:
    """Modbus on a CAN port, in the SG_CAN_Mod's segments."""

    def __init__(self, side: int, traits: PortTraits, settings: ModbusBaseSettings) -> None:
        self._side = side
        self.byte_time = _BUS_BITS_A_BYTE / traits.bitrate if traits.bitrate else 0.0
        self._extended = settings.frame_type == "extended"
        self._first_counter = settings.first_counter
        self.reader = Reassembler(
            timeout=settings.segment_timeout_ms / 1000, first_counter=settings.first_counter
        )
        self.feed = self.reader.feed

    def ask(self, message: bytes, max_age: float) -> Send:
        """Wrap a message. Reassembly needs no notice of a request, so `send` is the same."""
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
        """Nothing, since only its last segment completes a message."""
        return []
