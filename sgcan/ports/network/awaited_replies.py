"""Serves the clients that have closed their sending half after a command, as netcat does."""

import math
from collections.abc import Callable

from sgcan.ports.network.tcp_connection import Connection
from sgcan.system.clock import monotonic
from sgcan.system.timers import Timer

QUIET_S = 2.0  # Nothing marks the end of a reply in a plain stream, so this much silence does.


class AwaitedReplies:
    """`active_at` says when the far side last carried anything, or None if no route waits for that."""

    def __init__(self, active_at: Callable[[], float | None], close: Callable[[Connection], None]) -> None:
        self._active_at, self._close = active_at, close
        # Each with the time until which the output is its reply, and so is kept from newer clients.
        self.clients: dict[Connection, float] = {}
        self._timer = Timer(self._close_if_quiet)

    def keep(self, client: Connection) -> bool:
        """Go on serving a client that has hung up. False if it can be waiting for nothing."""
        if not client.has_sent or self._active_at() is None:
            return False
        self.clients[client] = -math.inf if client.was_answered else client.last_received + QUIET_S
        self._timer.set(monotonic())
        client.watch_for_reset()
        return True

    def receivers(self, connected: tuple[Connection, ...]) -> tuple[Connection, ...]:
        """Who gets output now. A client that has come since a command, and sent none, does not."""
        now = monotonic()
        asked_at = min(
            (each.last_received for each, until in self.clients.items() if now < until), default=now
        )
        return (*self.clients, *(each for each in connected if each.has_sent or each.since <= asked_at))

    def _close_if_quiet(self) -> None:
        active_at, now = self._active_at(), monotonic()
        for client in [*self.clients]:
            if active_at is not None and now < (end := max(active_at, client.last_received) + QUIET_S):
                self._timer.set(end)
            else:
                self._close(client)
