"""Finds a slave's request among the stray bytes of a shared line.

A stray byte, or the rest of another slave's frame, can arrive in one read with the next request, and then no
silence shows where that starts. It is safe to look for it here, as it is not for a gateway: the request must
be for one of our units, well formed, and last but for the bytes that a line makes when it is released.
"""

from collections.abc import Container

from sgcan.wire.modbus import rtu, shapes
from sgcan.wire.modbus.framer import MAX_STRAY


def request_at_end(data: bytes, units: Container[int]) -> bytes | None:
    """The message of the request for one of `units`, or of the broadcast, with which `data` ends."""
    strays = min(len(data) - len(data.rstrip(b"\0\xff")), MAX_STRAY)
    for end in range(len(data) - strays, len(data) + 1):
        for start in range(max(end - rtu.MAX_FRAME, 0), end - rtu.MIN_FRAME + 1):
            if data[start] == 0 or data[start] in units:
                frame = data[start:end]
                if rtu.is_frame(frame) and shapes.is_surely_request(frame[:-2]):
                    return frame[:-2]
    return None


def without_stray_zeros(message: bytes) -> bytes:
    """The request in a message that is too long only because a frame followed by 00 has a good CRC too."""
    length, frame = rtu.request_length(message), rtu.add_crc(message)
    has_strays = length and 0 < len(frame) - length <= MAX_STRAY and not any(frame[length:])
    return frame[: length - 2] if has_strays and not shapes.is_only_reply(message) else message
