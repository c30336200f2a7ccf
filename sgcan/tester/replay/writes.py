"""Finds a Modbus write in traffic that is to be played, even on a port that was not known to carry Modbus."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from sgcan.recording.dialogue import Dialogue
from sgcan.wire.can.frame import batch_of
from sgcan.wire.modbus import ascii, rtu, shapes
from sgcan.wire.modbus.reassembly import Reassembler
from sgcan.wire.pcapng import Packet

_WRITING = re.compile(rb"(?=.[\x05\x06\x0f\x10\x15\x16\x17])", re.DOTALL)  # A unit, and such a function.


def first_write(packets: Sequence[Packet]) -> bytes | None:
    """The packets are those of one port, in one direction."""
    if (interface := packets[0].interface).protocol.startswith(
        "modbus"
    ):  # A vendor's function may write too.
        dialogue = Dialogue(interface)
        for role, message, _ in (each for packet in packets for each in dialogue.feed(packet)):
            if role != "damaged" and not (rtu.only_reads(message) or shapes.is_only_reply(message)):
                return message
    return next(filter(_is_write, _possible_messages(packets)), None)


def _possible_messages(packets: Sequence[Packet]) -> Iterator[bytes]:
    """A box in Modbus mode takes segments under any ID, and a transparent one joins each ID's data."""
    reassembler, streams = Reassembler(math.inf), defaultdict[int, bytearray](bytearray)
    for packet in packets:
        if not packet.is_can:
            streams[0] += packet.data
            continue
        for frame in (frames := packet.frames):
            streams[frame.id] += frame.data
        yield from (each for each in reassembler.feed(batch_of(frames), 0.0) if isinstance(each, bytes))
    for stream in streams.values():
        yield from _anywhere_in(bytes(stream))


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
