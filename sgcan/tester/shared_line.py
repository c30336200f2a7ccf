"""Finds a slave's request at the end of bytes that made no RTU frame.

On a shared line a stray byte, or the rest of another slave's frame, can arrive in one read with the next
request, and then no silence shows where that starts. It is safe to look here, as it is not for a gateway:
the request must be for one of our units, well formed, and end where the bytes do.
"""

from collections.abc import Container

from sgcan.wire.modbus import rtu, shapes


def request_at_end(data: bytes, units: Container[int]) -> bytes | None:
    """The message of the request for one of `units`, or of the broadcast, with which `data` ends."""
    for start in range(max(len(data) - rtu.MAX_FRAME, 0), len(data) - rtu.MIN_FRAME + 1):
        if data[start] == 0 or data[start] in units:
            frame = data[start:]
            if rtu.is_frame(frame) and shapes.is_surely_request(frame[:-2]):
                return frame[:-2]
    return None
