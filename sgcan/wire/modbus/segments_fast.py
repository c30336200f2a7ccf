"""Shortcuts for `segments.split` and `reassembly`, with no loop over frames. Read those two first.

All messages of one address and length give the same records, but for their payloads. So the records are
made once, by the plain form, and kept as a `%` template with a hole for each payload.

This stays only while it pays: see `modbus_with_plain_segments` in the benchmark.
"""

import functools
import math
import struct
from collections.abc import Callable

from sgcan.wire.can.frame import EXTENDED, LENGTH, RECORD_SIZE, Batch
from sgcan.wire.modbus import segments
from sgcan.wire.modbus.rtu import MAX_MESSAGE
from sgcan.wire.modbus.segments import PAYLOAD_SIZE

# A segment's record is its head (the info byte, the ID and the header), and then its payload.
_HEAD_SIZE = RECORD_SIZE - PAYLOAD_SIZE
_PADDING = bytes(PAYLOAD_SIZE - 1)
_MAX_BATCH = math.ceil((MAX_MESSAGE - 1) / PAYLOAD_SIZE) * RECORD_SIZE

CutPayloads = Callable[[bytes], tuple[bytes, ...]]


def split(message: bytes, extended: bool, first_counter: int) -> Batch:
    """The same as `segments.split`."""
    template, cut_payloads = _template(message[0], len(message), extended, first_counter)
    return template % cut_payloads(message + _PADDING)


def join(batch: Batch) -> bytes | None:
    """The message that `split` turns into exactly this batch. None if there is no such message."""
    if not 0 < len(batch) <= _MAX_BATCH:
        return None
    layout = _layout(len(batch), batch[:_HEAD_SIZE], batch[-RECORD_SIZE])
    if layout is None:
        return None
    template, cut_payloads, address, length = layout
    payloads = cut_payloads(batch)
    if template % payloads != batch:
        return None
    return (address + b"".join(payloads))[:length]


@functools.lru_cache(maxsize=1024)
def _template(address: int, length: int, extended: bool, first_counter: int) -> tuple[bytes, CutPayloads]:
    """The template for such a message, and a function that cuts the payloads out of the padded message."""
    sample = segments.split(bytes([address]).ljust(length, b"\0"), extended, first_counter)
    heads = [sample[at : at + _HEAD_SIZE] for at in range(0, len(sample), RECORD_SIZE)]
    template = b"".join(head.replace(b"%", b"%%") + b"%b" for head in heads)
    return template, struct.Struct("x" + f"{PAYLOAD_SIZE}s" * len(heads)).unpack_from


@functools.lru_cache(maxsize=1024)
def _layout(size: int, first_head: bytes, last_info: int) -> tuple[bytes, CutPayloads, bytes, int] | None:
    """What a batch must be if it is one message, judged by its size and its first and last records.

    That is the template, a function that cuts the payloads out of the batch, the address and the length.
    """
    count = size // RECORD_SIZE
    last_payload_size = (last_info & LENGTH) - 1
    length = 1 + PAYLOAD_SIZE * (count - 1) + last_payload_size
    if last_payload_size < 1 or length > MAX_MESSAGE:
        return None
    info, *_, address, header = first_head
    template, _cut = _template(address, length, extended=bool(info & EXTENDED), first_counter=header & 1)
    return template, struct.Struct(f"{_HEAD_SIZE}x{PAYLOAD_SIZE}s" * count).unpack, bytes([address]), length
