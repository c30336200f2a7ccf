"""Finds a Modbus write in traffic that is to be played, even on a port that was not known to carry Modbus."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from sgcan.recording.dialogue import Dialogue
from sgcan.wire.modbus import ascii, rtu, shapes
from sgcan.wire.pcapng import Packet

_WRITING = re.compile(
    rb"(?=.[\x05\x06\x0f\x10\x15\x16\x17])", re.DOTALL
)  # Where a unit and such a function are.


def first_write(packets: Sequence[Packet]) -> bytes | None:
    """The packets are those of one port, in one direction."""
    interface = packets[0].interface
    suspects: Iterator[bytes]
    if interface.protocol.startswith("modbus"):  # Then a vendor's function may write too.
        messages = _messages(Dialogue(interface), packets)
        suspects = (each for each in messages if not (rtu.only_reads(each) or shapes.is_only_reply(each)))
    else:
        segments = Dialogue(interface._replace(protocol="modbus-can"))
        suspects = filter(_is_write, _messages(segments, packets if packets[0].is_can else ()))
    streams: defaultdict[int, bytearray] = defaultdict(bytearray)  # A transparent box joins each ID's data.
    for packet in packets:
        for can_id, data in [each[:2] for each in packet.frames] if packet.is_can else [(0, packet.data)]:
            streams[can_id] += data
    unframed = (each for stream in streams.values() for each in _anywhere_in(bytes(stream)))
    return next(suspects, None) or next(filter(_is_write, unframed), None)


def _messages(dialogue: Dialogue, packets: Sequence[Packet]) -> Iterator[bytes]:
    return (each.data for packet in packets for each in dialogue.feed(packet) if each.role != "damaged")


def _is_write(message: bytes) -> bool:
    return bool(_WRITING.match(message)) and shapes.is_surely_request(message)


def _anywhere_in(stream: bytes) -> Iterator[bytes]:
    """Possible writes in RTU, Modbus TCP and ASCII, whatever pauses or noise lie around them."""
    for match in _WRITING.finditer(stream):
        at = match.start()
        frame = stream[at : at + (size := rtu.request_length(stream[at : at + rtu.MAX_FRAME]))]
        if rtu.is_frame(frame) or stream[max(at - 4, 0) : at] == (size - 2).to_bytes(4):
            yield frame[: size - 2]
    yield from (each for each in ascii.AsciiReader(0.0).feed(stream, 0.0) if isinstance(each, bytes))
