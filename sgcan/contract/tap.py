"""The calls through which a port tells its routes of input and of its state."""

from collections.abc import Hashable
from typing import Protocol

from sgcan.contract.events import Peer


class Tap(Protocol):
    """Where a route attaches to a port. The port calls these; the engine provides them."""

    ignores_input: bool  # Its route is `one_way`, towards this port.
    host: Hashable  # If set, the far side that its route exchanges records with.

    @property
    def live(self) -> bool:
        """Whether the route can pass input from this port on: its other port is reachable and not stalled."""

    def receive(self, data: bytes, now: float, peer: Peer) -> bool | None:
        """Take input. Returns False if the mode dropped anything during the call, and otherwise True.

        Returns None if the mode got none of it, because of `one_way` or a filter.
        """

    def is_serving(self, peer: Peer) -> bool:
        """Whether a peer waits for a reply, and so is not idle."""

    def peer_left(self, peer: Peer) -> None:
        """Called when one of the port's peers has hung up, and again if it was held open and then closes."""

    def port_changed(self) -> None:
        """Called when the port may have become reachable, stalled or congested, or ceased to be."""

    def resumed(self) -> None:
        """Called when the port reads input again after a pause."""
