"""Batches to and from the kernel's `struct can_frame` (linux/can.h, linux/can/error.h).

Whole batches are converted a column at a time, so the cost per frame is in C.
"""

import struct
import sys
from typing import NamedTuple

from sgcan.wire.can.frame import EXTENDED, LENGTH, RECORD, RECORD_SIZE, REMOTE, Batch
from sgcan.wire.can.records import leading_records

CAN_FRAME = struct.Struct("=IB3x8s")
STRUCT_SIZE = CAN_FRAME.size
ERROR_FLAG = 0x20000000

# Where the ID's bytes lie, most significant first. The first also holds the flags.
_ID_BYTES = (3, 2, 1, 0) if sys.byteorder == "little" else (0, 1, 2, 3)
_COLUMNS = [*zip((2, 3, 4), _ID_BYTES[1:], strict=True), *((5 + n, 8 + n) for n in range(8))]
_MIN_FOR_COLUMNS = 8  # Below this, a loop over frames beats a loop over columns.


def _masked(mask: int) -> bytes:
    return bytes(byte & mask for byte in range(256))


_FLAGS, _NOT_FLAGS, _LENGTHS = _masked(EXTENDED | REMOTE), _masked(0x3F), _masked(LENGTH)


def _merge(a: bytes, b: bytes) -> bytes:
    return (int.from_bytes(a) | int.from_bytes(b)).to_bytes(len(a))


def to_kernel(batch: Batch) -> bytes:
    count = len(batch) // RECORD_SIZE
    if count < _MIN_FOR_COLUMNS:
        return b"".join(
            [
                CAN_FRAME.pack((info & (EXTENDED | REMOTE)) << 24 | can_id, info & LENGTH, data)
                for info, can_id, data in RECORD.iter_unpack(batch)
            ]
        )
    raw = bytearray(count * STRUCT_SIZE)
    raw[_ID_BYTES[0] :: STRUCT_SIZE] = _merge(batch[::RECORD_SIZE].translate(_FLAGS), batch[1::RECORD_SIZE])
    raw[4::STRUCT_SIZE] = batch[::RECORD_SIZE].translate(_LENGTHS)
    for ours, theirs in _COLUMNS:
        raw[theirs::STRUCT_SIZE] = batch[ours::RECORD_SIZE]
    return bytes(raw)


def from_kernel(raw: bytes) -> tuple[Batch, list[bytes]]:
    """The data and remote frames as a batch, and the rest (error frames, malformed ones) as they came."""
    count = len(raw) // STRUCT_SIZE
    if count < _MIN_FOR_COLUMNS:
        records = b"".join(
            [
                RECORD.pack(word >> 24 & (EXTENDED | REMOTE) | length, word & 0x3FFFFFFF, data)
                for word, length, data in CAN_FRAME.iter_unpack(raw)
            ]
        )
    else:
        columns = bytearray(count * RECORD_SIZE)
        top = raw[_ID_BYTES[0] :: STRUCT_SIZE]
        columns[::RECORD_SIZE] = _merge(top.translate(_FLAGS), raw[4::STRUCT_SIZE])
        columns[1::RECORD_SIZE] = top.translate(_NOT_FLAGS)
        for ours, theirs in _COLUMNS:
            columns[ours::RECORD_SIZE] = raw[theirs::STRUCT_SIZE]
        records = bytes(columns)
    # The error flag stays in the ID, which makes that record invalid.
    batch, rest, at = b"", [], 0
    while at < count:
        good = leading_records(records[at * RECORD_SIZE :])
        batch += good
        at += len(good) // RECORD_SIZE + 1
        if at <= count:
            rest.append(raw[(at - 1) * STRUCT_SIZE : at * STRUCT_SIZE])
    return batch, rest


class BusError(NamedTuple):
    state: str | None  # The controller's new state, if the frame gives one.
    overflow: bool


def read_error(classes: int, data: bytes) -> BusError:
    controller = data[1] if classes & 0x04 and len(data) > 1 else 0
    state = None
    if classes & 0x40:
        state = "bus-off"
    elif controller & 0x30:
        state = "error-passive"
    elif controller & 0x0C:
        state = "error-warning"
    elif controller & 0x40 or classes & 0x100:
        state = "error-active"
    return BusError(state, bool(controller & 0x01))
