"""The requests that wait for one line: a queue for each master, and the masters in order of turn."""

from collections import deque
from typing import TYPE_CHECKING

from sgcan.modes.modbus.request import Request

if TYPE_CHECKING:
    from sgcan.modes.modbus.masters import Master


class Rotation(dict["Master", deque[Request]]):
    def add(self, request: Request) -> None:
        self.setdefault(request.master, deque()).append(request)

    def add_first(self, request: Request) -> None:
        """Put a request ahead of all others."""
        queue, others = self.pop(request.master, deque()), dict(self)
        queue.appendleft(request)
        self.clear()
        self.update({request.master: queue} | others)

    def heads(self) -> list[Request]:
        """Each master's oldest request, in order of turn."""
        return [queue[0] for queue in self.values() if queue]

    def requests(self) -> list[Request]:
        return [request for queue in self.values() for request in queue]

    def remove(self, request: Request) -> bool:
        """False if it is not waiting. Its master keeps its place until `prune`, for a newer request."""
        queue = self.get(request.master)
        if not queue or request not in queue:
            return False
        queue.remove(request)
        return True

    def send_back(self, master: "Master") -> None:
        """Put a master that has had its turn behind all others."""
        if queue := self.pop(master, None):
            self[master] = queue

    def prune(self) -> None:
        for master in [master for master, queue in self.items() if not queue]:
            del self[master]
