"""The 13-byte record of the USR-CANET200, CANET-I/II and GY8505/8506.

An info byte (bit 7 extended, bit 6 remote, bits 3-0 length), the ID in four bytes
big-endian, and eight data bytes padded with zeros.
"""

import re

from sgcan.wire.can.frame import LENGTH, RECORD, RECORD_SIZE, REMOTE, Batch

_STANDARD_ID = rb"\x00\x00[\x00-\x07]."
_EXTENDED_ID = rb"[\x00-\x1f]..."


def _run_of(records: list[bytes]) -> re.Pattern[bytes]:
    return re.compile(b"(?:%b)*+" % b"|".join(records), re.DOTALL)


_VALID = _run_of(
    [rb"[\x00-\x08\x40-\x48]%b.{8}" % _STANDARD_ID, rb"[\x80-\x88\xc0-\xc8]%b.{8}" % _EXTENDED_ID]
)
_ZERO_PADDED = _run_of(
    [
        rb"\x%02x%b%b%b" % (flag | length, can_id, b"." * length, rb"\x00" * (8 - length))
        for length in (8, 0, 1, 2, 3, 4, 5, 6, 7)
        for flag, can_id in ((0x00, _STANDARD_ID), (0x80, _EXTENDED_ID))
    ]
)


def leading_records(data: bytes) -> Batch:
    """The whole, valid records that `data` starts with, their padding set to zero."""
    match = _ZERO_PADDED.match(data)
    clean = match.end() if match else 0
    if len(data) - clean < RECORD_SIZE:
        return data[:clean]
    match = _VALID.match(data, clean)
    rest = data[clean : match.end() if match else clean]
    return data[:clean] + b"".join(
        [
            RECORD.pack(info, can_id, b"" if info & REMOTE else body[: info & LENGTH])
            for info, can_id, body in RECORD.iter_unpack(rest)
        ]
    )
