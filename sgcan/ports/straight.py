"""A fast form of a route that passes bytes unchanged: from one port's input to another's send queue.

This stays only while it pays: see `serial_without_the_straight_way` in the benchmark.
"""

from dataclasses import dataclass
from typing import Protocol

from sgcan.contract.tap import Tap
from sgcan.ports.send_queue import SendQueue


class Counting(Protocol):
    forwarded: int  # Messages that a route has handed to a port.


@dataclass(slots=True)
class StraightWay:
    """Where a port's only route would put its input. The engine sets it anew when that may have changed."""

    taps: tuple[Tap, ...]  # The port's. Once it has others, this way no longer holds.
    up_to: int  # Bytes of one input.
    queue: SendQueue
    counter: Counting
