"""Collects what the router's parts have to say during one call."""

import math
from collections import deque
from collections.abc import Callable

from sgcan.contract.events import Event

Addressed = tuple[str, str, Event]  # The route that it counts for, the port that it is about, and the event.


class Outbox:
    """Events for the engine, work to do before the call returns, and the next time to be called."""

    def __init__(self) -> None:
        self.events: list[Addressed] = []
        # Each is called with the time. So every message of one read is seen before the next request leaves.
        self.jobs: deque[Callable[[float], None]] = deque()
        self.deadline = math.inf

    def finish(self, now: float) -> list[Addressed]:
        """Do the jobs, and hand over the events."""
        while self.jobs:
            self.jobs.popleft()(now)
        events, self.events = self.events, []
        return events
