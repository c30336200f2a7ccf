"""Notices that the process has stood still, as when it is stopped, swapped out or its host is suspended.

Input that arrives meanwhile waits in the kernel or a driver, and does not say since when. So all that is read
from a source counts as having waited through the standstill, until that source is found empty.
"""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

from sgcan.system.clock import monotonic
from sgcan.system.log import RateLimitedLog
from sgcan.system.timers import Timer

SHORTEST_S = 0.3  # A busy host causes shorter ones, so they do not count.
_FASTEST_BEAT_S, _SLOWEST_BEAT_S = 0.1, 0.5
_CHECK_S = 0.05  # How often a source that is behind is looked at.
# A flood never lets its source run empty. But no more than this can have been waiting, at both ends of TCP.
_MOST_BYTES = 16 << 20
_BYTES_A_READ = 512  # The least that a datagram takes of a kernel's buffer.


class Source(Protocol):
    """A port, or one connection of a port."""

    def input_waits(self) -> bool:
        """Whether input has arrived that no route has been given yet."""


@dataclass(slots=True)
class _Behind:
    began_at: float  # Of the latest standstill, or of a series with too little time between them to catch up.
    delay: float  # The longest standstill that its input can have waited through.
    bytes_left: int = _MOST_BYTES
    was_empty: bool = False


class StandstillWatch:
    """Finds standstills as gaps between the calls of `running`. It finds none until `watch` is called."""

    def __init__(
        self,
        sources: Callable[[], Iterable[Source]] = tuple,
        report: Callable[[str], object] = lambda _: None,
    ) -> None:
        """`report` is told of each standstill, in words."""
        self._sources, self._report, self._log = sources, report, RateLimitedLog("sgcan")
        self._behind: dict[Source, _Behind] = {}
        self._beat = self._longest_gap = math.inf
        self._ran_at = self._resumed_at = -math.inf
        self._beat_timer, self._check_timer = Timer(self._on_beat), Timer(self._check)

    def watch(self, shortest_age: float) -> None:
        """Notice every standstill that can make input older than `shortest_age`. With infinity, stop.

        An idle process must wake now and then, or it could not tell idling from standing still.
        """
        self.running(now := monotonic())
        self._beat_timer.cancel()
        if shortest_age == math.inf:
            self._beat = math.inf
            self._behind.clear()
            self._check_timer.cancel()
        else:
            self._beat = min(max(shortest_age / 4, _FASTEST_BEAT_S), _SLOWEST_BEAT_S)
            self._beat_timer.set(now + self._beat)
        self._longest_gap = self._beat - _FASTEST_BEAT_S + SHORTEST_S

    def running(self, now: float) -> None:
        """Note that the process was running at `now`."""
        gap = now - self._ran_at
        if gap > self._longest_gap:
            self._stood_still(self._ran_at, now)
        if gap > 0:
            self._ran_at = now

    def delay_of(self, source: Source, size: int, now: float) -> float:
        """For how many seconds a standstill has held up the `size` bytes just read from `source`."""
        self.running(now)
        if not (self._behind and (behind := self._behind.get(source))):
            return 0.0
        behind.bytes_left -= max(size, _BYTES_A_READ)
        if behind.bytes_left < 0:
            del self._behind[source]
        return behind.delay

    def inherit(self, connection: Source, port: Source) -> None:
        """A client that connected during a standstill may also have sent during it."""
        if behind := self._behind.get(port):
            self._behind[connection] = _Behind(behind.began_at, behind.delay)

    def _on_beat(self) -> None:
        self.running(now := monotonic())
        self._beat_timer.set(now + self._beat)

    def _stood_still(self, began_at: float, now: float) -> None:
        text = f"stood still for up to {now - began_at:.1f} s"
        self._log.write(logging.WARNING, f"{text}; what is too old expires")
        self._report(f"{text}; what arrived meanwhile is stamped late")
        is_series = began_at - self._resumed_at < 2 * _CHECK_S
        for source in self._sources():
            old = self._behind.get(source)
            if old and not old.was_empty:
                since = old.began_at if is_series else began_at
                self._behind[source] = _Behind(since, delay=max(old.delay, now - since))
            else:
                self._behind[source] = _Behind(began_at, delay=now - began_at)
        self._resumed_at = now
        self._check_timer.cancel()
        self._check_timer.set(now + _CHECK_S)

    def _check(self) -> None:
        """A source has caught up once it is empty twice in a row: a sender or a driver may hold more."""
        self.running(now := monotonic())
        if now == self._resumed_at:  # Nothing has been read since.
            return
        for source, behind in list(self._behind.items()):
            is_empty = not source.input_waits()
            if is_empty and behind.was_empty:
                del self._behind[source]
            behind.was_empty = is_empty
        if self._behind:
            self._check_timer.set(now + _CHECK_S)
