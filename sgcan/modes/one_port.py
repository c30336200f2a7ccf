"""The calls through which the engine drives a machine that is on one port: a source, or a route from one."""

import math
from typing import NamedTuple

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import Event, Peer
from sgcan.modes.base import Mode, earliest


class PortState(NamedTuple):
    is_up: bool = False
    is_reachable: bool = False  # Anyone is there to send to.
    takes_output: bool = False  # It is not stalled either, and does not only listen.


class OnePortMode(Mode):
    """It is given `hear` and `follow`, in place of a mode's `feed` and `port_changed`."""

    port = PortState()
    is_deaf = False  # Then it gets input only if nothing else on the port does.

    def hear(self, data: bytes, now: float, peer: Peer, arrived_at: float) -> list[Event]:
        """Take input, which may be old already."""
        return [Drop.of_bytes(Reason.ONE_WAY, data)]

    def follow(self, port: PortState, now: float) -> list[Event]:
        """Handle a change of the port's state. To start afresh, it is told that the port is down."""
        self.port = port
        return []

    def joined_mid_message(self, peer: Peer) -> None:
        """Note that a peer's first byte may not be the first of a message, as no `lead_in` came before it."""

    def wake(self, at: float) -> None:
        """Have `tick` called by then."""
        if at < math.inf:
            self.deadline = earliest(self.deadline, at)


def next_beat(due: float, period: float, now: float) -> float:
    """When the next of a series is due. One that is missed is skipped, and none follows another closely."""
    return due + period if now < due + period / 2 else now + period
