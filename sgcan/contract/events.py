"""The events that a mode returns, and the engine carries out."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, replace

from sgcan.contract.drops import Drop

Peer = Hashable  # Tells a port's clients apart.
ONLY_PEER = 0  # Where input comes from on a port that has no clients.
NO_SIDE = -1  # The side of a `Send` that no mode made: a heartbeat, or the Modbus router's.


@dataclass(slots=True)
class Send:
    """Send `data` out of one of the route's two ports.

    While that port is down or stalled, a message with a `replace_key` replaces the waiting ones that have
    the same key. The mode chooses the key, and the port only compares it.
    """

    side: int  # Which of the route's ports: 0 or 1.
    data: bytes  # Queued whole or not at all.
    _: KW_ONLY
    count: int = 1  # Frames, where `data` is records; otherwise one message.
    peer: Peer = None  # None is everyone.
    max_age: float | None = None  # If set, it expires after these seconds even on a healthy port.
    gap: float = 0.0  # Seconds of silence to keep around it on a line.
    message: bytes | None = None  # The Modbus message that it carries, for the trace.
    replace_key: bytes | None = None
    divisible_by: int = 0  # If set, a port may cut it into smaller packets at multiples of so many bytes.

    def split(self, most: int) -> list["Send"]:
        """It in pieces of at most so many bytes. Empty if it cannot be cut so."""
        unit = self.divisible_by
        if not 0 < unit <= most:
            return []
        size = most // unit * unit
        pieces = (self.data[at : at + size] for at in range(0, len(self.data), size))
        return [replace(self, data=data, count=len(data) // unit if unit > 1 else 1) for data in pieces]


@dataclass(slots=True)
class LogWarning:
    """Write a warning to the route's log."""

    text: str


@dataclass(slots=True)
class ClosePeer:
    """Close a client, once it has what was sent to it. A mode's is on side 0, but for RFC 2217."""

    peer: Peer


@dataclass(slots=True)
class HoldPeer:
    """Stop reading from a client, or go on reading.

    A client that hangs up while it is held stays open, so that it can still get its reply.
    """

    peer: Peer
    _: KW_ONLY
    held: bool


@dataclass(slots=True)
class DiscardOutput:
    """Take back what a line has yet to send, or a pty's program has yet to read."""


@dataclass(slots=True)
class ChangeLine:
    """Once a line's output has left, set a field of its `LineState`, or with no `key` restore all."""

    key: str | None = None
    value: object = None


@dataclass(slots=True)
class Heard:
    """Give the test bench's master or slave a peer's Modbus messages, and the damaged input between them."""

    items: list[bytes | Drop]
    peer: Peer


Event = Send | Drop | ClosePeer | HoldPeer | DiscardOutput | ChangeLine | LogWarning | Heard
