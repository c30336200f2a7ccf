"""What a sink can tell its send queue, beyond the size of its backlog."""

from enum import Enum, auto


class Flow(Enum):
    """What has become of output that waits for a peer."""

    MOVING = auto()  # The peer has taken some.
    NO_ROOM = auto()  # It is there, but has no room.
    SILENT = auto()  # Neither. If that lasts, the path is dead.
