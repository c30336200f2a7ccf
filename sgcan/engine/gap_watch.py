"""Notices when sgcan may have missed a silence in a port's input. A tty does not say when its bytes came."""

from collections.abc import Callable

from sgcan.modes.base import BYTES, Mode
from sgcan.system.clock import monotonic
from sgcan.system.timers import Timer

_LONGEST_UNSEEN_S = 0.025  # With less, an idle host's own delays would cost frames.
_LATE_S = 0.003  # A timer that is later than this cannot say where a frame has ended.


class GapWatch:
    """Has `poll` called often, since a process that sleeps cannot tell that from standing still."""

    def __init__(self, gap: float, poll: Callable[[float], None]) -> None:
        self._longest_unseen, self._poll = max(gap, _LONGEST_UNSEEN_S), poll
        self.looked_at = monotonic()
        self._timer = Timer(self._beat)
        self._timer.set(self.looked_at)

    def stop(self) -> None:
        self._timer.cancel()

    def _beat(self) -> None:
        now = monotonic()
        self._timer.set(now + 0.4 * self._longest_unseen)
        self._poll(now)

    def look(self, mode: Mode, now: float, wire_time: float = 0.0) -> None:
        """Call this each time that the port was read. For `wire_time`, its input shows that it was busy."""
        began = now - wire_time
        is_late = mode.deadline is not None and began > mode.deadline + _LATE_S
        if is_late or began > self.looked_at + self._longest_unseen:
            mode.paused_until(now, BYTES)
        self.looked_at = max(self.looked_at, now)
