"""Notices that the process has stood still, as when it is stopped or swapped out, or its host is paused."""

import math
from time import monotonic

from sgcan.system.timers import Timer

_BEAT_S, PAUSE_S = 0.1, 0.3
_CATCHING_UP_S = 0.1  # For so long after a pause, input may have waited through it.


class Pauses:
    """Is told each time that the process is seen to run."""

    def __init__(self, now: float) -> None:
        self._ran_at = self._began_at = now
        self._caught_up_at = -math.inf

    def unread_since(self, now: float) -> float | None:
        """If input that is read now may have waited through a pause, when that began."""
        if now - self._ran_at > PAUSE_S:
            if self._ran_at >= self._caught_up_at:  # Or the last one's input may still be waiting.
                self._began_at = self._ran_at
            self._caught_up_at = now + _CATCHING_UP_S
        self._ran_at = max(self._ran_at, now)
        return self._began_at if now < self._caught_up_at else None


class PauseWatch(Pauses):
    """Wakes the process now and then, so that silence does not look like a pause."""

    def __init__(self) -> None:
        super().__init__(monotonic())
        self.timer = Timer(self._beat)
        self._beat()

    def _beat(self) -> None:
        self.unread_since(now := monotonic())
        self.timer.set(now + _BEAT_S)
