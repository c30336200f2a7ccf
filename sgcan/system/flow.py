"""What a port can tell its send queue about output that has not left yet."""

from enum import Enum, auto

_SLOWEST_READER = 1000  # Bytes a second.
_LONGEST_READ_S = 60.0


class Flow(Enum):
    """What has become of output that waits for a peer."""

    MOVING = auto()  # The peer has accepted some of it.
    NO_ROOM = auto()  # The peer answers, but its receive buffer is full.
    HELD = auto()  # The peer has stopped us by flow control.
    SILENT = auto()  # None of those. If that lasts, the network path is dead.


def reading_time(size: int) -> float:
    """How long a slow peer may take to read `size` bytes from its own receive buffer."""
    return min(size / _SLOWEST_READER, _LONGEST_READ_S)
