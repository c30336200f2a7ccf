"""Pairs an slcan adapter's answers with the frames that it was given, one at a time."""

import contextlib
import queue
import threading
from collections.abc import Callable


class FrameAnswers:
    """The sending thread waits here for the answer that the receiving thread reads.

    An answer does not name its frame. So once answers and frames are out of step, we stop waiting.
    """

    def __init__(self, overdue_s: float, closing: threading.Event) -> None:
        self.is_in_step = False
        self._overdue_s, self._closing = overdue_s, closing
        self._lock = threading.Lock()
        self._answer: queue.Queue[bool] = queue.Queue(1)
        self._is_awaited = self._has_answered = False

    def expect(self) -> bool:
        """Call before writing a frame. Returns whether to `wait` after it."""
        with self._lock:
            self._is_awaited = self.is_in_step
            return self._is_awaited

    def heard(self, accepted: bool) -> bool:
        """Record an answer. False if no frame was waiting for one."""
        with self._lock:
            was_awaited, self._is_awaited = self._is_awaited, False
            self.is_in_step &= was_awaited
        if was_awaited:
            self._answer.put_nowait(accepted)
        return was_awaited

    def lost(self) -> None:
        """The adapter has answered a later command, so the frame's own answer will not come."""
        self.is_in_step = False
        self.heard(accepted=True)

    def wait(self, on_overdue: Callable[[], None] | None) -> bool | None:
        """Whether the adapter took the frame, or None if the port closes first.

        `on_overdue` is called once if the answer is overdue.
        """
        while not self._closing.is_set():
            with contextlib.suppress(queue.Empty):
                accepted = self._answer.get(timeout=self._overdue_s)
                self._has_answered = True
                return accepted
            if not self._has_answered:  # This firmware answers only commands.
                self.lost()
            elif on_overdue:
                on_overdue()
                on_overdue = None
        return None
