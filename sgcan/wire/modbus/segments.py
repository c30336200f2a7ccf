"""Modbus messages in DeviceNet-style segments (SG_CAN_Mod manual, section 5.3).

The address becomes the CAN ID. The PDU goes seven bytes a frame behind a header:
bit 7 segmented, bits 6-5 first, middle or last, bits 4-0 a counter.
"""

import functools
import struct
from collections.abc import Callable

from sgcan.wire.can.frame import EXTENDED, LENGTH, RECORD_SIZE, Batch
from sgcan.wire.modbus.rtu import MAX_FRAME

WHOLE, FIRST, MIDDLE, LAST = 0x00, 0x80, 0xA0, 0xC0
KIND, COUNTER = 0xE0, 0x1F
MAX_MESSAGE = MAX_FRAME - 2


Unpack = Callable[[bytes], tuple[bytes, ...]]


@functools.lru_cache(maxsize=1024)
def _template(address: int, length: int, extended: bool, first_counter: int) -> tuple[bytes, Unpack]:
    """A message's records with %b for each seven bytes of its PDU, and what cuts those out."""
    count = -(-(length - 1) // 7)
    heads = []
    for number in range(count):
        kind = FIRST if number == 0 else LAST if number == count - 1 else MIDDLE
        header = kind | (first_counter + number) & COUNTER if count > 1 else WHOLE
        heads.append(struct.pack(">BIB", extended * EXTENDED | min(length - 7 * number, 8), address, header))
    return b"".join([head.replace(b"%", b"%%") + b"%b" for head in heads]), struct.Struct(
        "x" + "7s" * count
    ).unpack_from


def split(message: bytes, extended: bool, first_counter: int) -> Batch:
    template, unpack = _template(message[0], len(message), extended, first_counter)
    return template % unpack(message + b"\0\0\0\0\0\0")


@functools.lru_cache(maxsize=1024)
def _layout(size: int, head: bytes, last_info: int) -> tuple[bytes, Unpack, int] | None:
    """The template, the way to the payloads, and the length of a message that starts and ends so."""
    count = size // RECORD_SIZE
    length = 7 * (count - 1) + (last_info & LENGTH)
    if not 2 <= length <= MAX_MESSAGE or last_info & LENGTH < 2:
        return None
    template, _ = _template(head[4], length, head[0] >= EXTENDED, head[5] & 1)
    return template, struct.Struct("6x7s" * count).unpack, length


def join(batch: Batch) -> bytes | None:
    """The message that `split` turns into exactly this batch, if there is one."""
    layout = (
        _layout(len(batch), batch[:6], batch[-RECORD_SIZE]) if 0 < len(batch) <= 37 * RECORD_SIZE else None
    )
    if layout is None:
        return None
    template, unpack, length = layout
    pieces = unpack(batch)
    return (batch[4:5] + b"".join(pieces))[:length] if template % pieces == batch else None
