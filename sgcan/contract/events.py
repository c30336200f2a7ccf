"""What a mode returns for the engine to carry out."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass

from sgcan.contract.drops import Drop

Peer = Hashable  # Tells a port's clients apart.
NO_SIDE = -1  # The side of a `Send` that no route made, such as a heartbeat.


@dataclass(slots=True)
class Send:
    """Send `data` out of one of the route's two ports.

    While that port is down or stalled, a message with a `replace_key` replaces the waiting ones that have
    the same key. The mode chooses the key, and the port only compares it.
    """

    side: int  # Which of the route's ports.
    data: bytes  # Queued whole or not at all.
    _: KW_ONLY
    count: int = 1  # Frames, where `data` is records; otherwise one message.
    peer: Peer = None  # None is everyone.
    max_age: float | None = None  # If set, it expires even while the port is only slow.
    gap: float = 0.0  # Silence to keep around it on a line.
    message: bytes | None = None  # The Modbus message that it carries, for the trace.
    replace_key: bytes | None = None  # See below.


@dataclass(slots=True)
class LogWarning:
    """A line for the log."""

    text: str


@dataclass(slots=True)
class ClosePeer:
    """Close a client of the bytes port, after what was sent to it."""

    peer: Peer


@dataclass(slots=True)
class HoldPeer:
    """Stop reading from a client of the bytes port, or go on. A held client that has hung up is kept."""

    peer: Peer
    _: KW_ONLY
    held: bool


Event = Send | Drop | ClosePeer | HoldPeer | LogWarning
