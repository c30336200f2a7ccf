"""Notices that the process has stood still, as when it is stopped or swapped out."""

from collections import deque
from time import monotonic

from sgcan.system.timers import Timer

_BEAT_S, PAUSE_S = 0.1, 0.3
_CATCHING_UP_S = 0.1  # For so long after a pause, input may have waited through it.
_MOST_PAUSES = 1024


class Pauses:
    """Is told each time that the process is seen to run."""

    def __init__(self, now: float) -> None:
        self._ran_at = now
        # Newest first: when each began, and until when input may have waited through it.
        self._pauses: deque[tuple[float, float]] = deque(maxlen=_MOST_PAUSES)

    def unread_since(self, now: float, read_at: float | None = None) -> float | None:
        """Since when input may have waited, if it may. `read_at` is for input that a port has held back."""
        if now - self._ran_at > PAUSE_S:
            self._pauses.appendleft((self._ran_at, now + _CATCHING_UP_S))
        self._ran_at = max(self._ran_at, now)
        since = read_at or now
        for began_at, caught_up_at in self._pauses:
            if since >= caught_up_at:
                break
            since = min(since, began_at)
        return since if since < now else None


class PauseWatch(Pauses):
    """Wakes the process now and then, so that silence does not look like a pause."""

    def __init__(self) -> None:
        super().__init__(monotonic())
        self.timer = Timer(self._beat)
        self._beat()

    def _beat(self) -> None:
        self.unread_since(now := monotonic())
        self.timer.set(now + _BEAT_S)
