"""What a mode is given and what it returns.

A mode has two sides. Where one port is CAN and the other is not, the bytes port is side 0.
Each call returns events for the engine to carry out, and `deadline` says when to call `tick`.
"""

from typing import Any

from sgcan.contract.events import Event, Peer

BYTES, CAN = 0, 1


class Mode:
    deadline: float | None = None
    may_pause = True  # Whether to stop reading side 0 while side 1's queue is long.

    def feed(self, side: int, data: bytes, now: float, peer: Peer = 0) -> list[Event]:
        raise NotImplementedError

    def tick(self, now: float) -> list[Event]:
        return []

    def paused_until(self, now: float) -> None:
        """The bytes port was paused until now, so the time since its last input was no silence."""

    def peer_left(self, side: int, peer: Peer, now: float) -> list[Event]:
        """A client has hung up."""
        return []

    def port_changed(self, side: int, reachable: bool, now: float) -> list[Event]:
        """A port has come up, or has gone down and so cut what was half received."""
        return []

    def inherit(self, old: "Mode", same_input: bool) -> None:
        """This mode replaces `old` on a reload, perhaps in the middle of a frame on side 0."""

    def close(self) -> list[Event]:
        """The route is stopping: count what it still holds."""
        return self.port_changed(0, reachable=False, now=0.0) + self.port_changed(1, reachable=False, now=0.0)

    def status(self) -> dict[str, Any]:
        """Figures of the mode's own, for the status."""
        return {}


def earliest(a: float | None, b: float | None) -> float | None:
    return a if b is None or (a is not None and a < b) else b
