"""Pairs an slcan adapter's answers with the frames that it was given, one at a time."""

import contextlib
import queue
import threading
from collections.abc import Callable
from time import monotonic

from sgcan.ports.can.adapters.base import WAKE_S, Refused


class FrameAnswers:
    """The sending thread waits here for what the receiving thread reads.

    An answer does not say which frame it is for. Once they no longer pair off, no frame is waited for or
    retried, since a frame must not be sent twice.
    """

    def __init__(self, max_age_s: float, closing: threading.Event) -> None:
        self.pair_off = False
        self._patience, self._closing = max_age_s / 4, closing
        self._lock = threading.Lock()
        self._answer: queue.Queue[bool] = queue.Queue(1)
        self._is_awaited = self._has_answered = False
        self._refused_since: float | None = None  # Of the frame that is being retried.
        self._gave_up_last = False

    def expect(self) -> bool:
        """Call before writing a frame. Returns whether to `wait` after it."""
        with self._lock:
            self._is_awaited = self.pair_off
            return self._is_awaited

    def heard(self, accepted: bool) -> bool:
        """Take an answer. False if no frame was waiting for one."""
        with self._lock:
            was_awaited, self._is_awaited = self._is_awaited, False
            self.pair_off &= was_awaited
        if was_awaited:
            self._answer.put_nowait(accepted)
        return was_awaited

    def lost(self) -> None:
        """The adapter has answered a later command, so the frame's own answer will not come."""
        self.pair_off = False
        self.heard(accepted=True)

    def wait(self, nudge: Callable[[], None] | None) -> bool:
        """Whether the adapter took the frame. `nudge` is called once if the answer is overdue.

        Raises Refused for a frame that has been refused for long. Not for two in a row: that is a dead bus.
        """
        accepted = self._next_answer(nudge)
        if accepted:
            self._refused_since, self._gave_up_last = None, False
        elif accepted is False:
            self._refused_since = self._refused_since or monotonic()
            if monotonic() > self._refused_since + self._patience and not self._gave_up_last:
                self._refused_since, self._gave_up_last = None, True
                raise Refused
        return bool(accepted)

    def _next_answer(self, nudge: Callable[[], None] | None) -> bool | None:
        """None if the port closes first."""
        while not self._closing.is_set():
            with contextlib.suppress(queue.Empty):
                accepted = self._answer.get(timeout=min(self._patience, WAKE_S))
                self._has_answered = True
                return accepted
            if not self._has_answered:  # This firmware answers only commands.
                self.lost()
            elif nudge:
                nudge()
                nudge = None
        return None
