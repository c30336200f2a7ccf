"""What a mode needs to know about a port."""

from typing import Literal, NamedTuple


class PortTraits(NamedTuple):
    # On a line, silence means something. A stream has no boundaries. A packet is one frame.
    kind: Literal["line", "stream", "packet", "can"]
    char_time: float = 0.0  # Of a line: seconds a byte.
    latency: float = 0.0  # The longest pause inside a frame.
    server: bool = False
    bitrate: int | None = None  # Of a CAN bus, if known.
