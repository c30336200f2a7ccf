"""The escape sequence that puts a serial port into AT mode. This file has no I/O and no clock.

After a silence the device sends `+++`, and we answer `a`. It confirms with `a`, and we answer `+OK`.
"""

import re
from typing import NamedTuple

_BETWEEN_PLUSES_S = 0.3
_CONFIRM_S = 3.0
IDLE_S = 300.0  # Silence that ends AT mode. The box stays in it, but an unattended gateway must not.
MAX_LINE = 256


class Outcome(NamedTuple):
    """What comes of some input: data for the routes, an answer for the line, or command lines."""

    data: bytes = b""  # Input that was not part of an escape, and goes to the routes.
    answer: bytes = b""
    lines: tuple[bytes, ...] = ()


class EscapeDetector:
    """Tells data from the escape sequence, which must follow `guard` seconds of silence.

    In AT mode, it splits input into command lines.
    """

    def __init__(self, guard: float) -> None:
        self.guard = guard
        self.in_at_mode = False
        self.deadline: float | None = None
        self._held = b""
        self._last = float("-inf")

    def feed(self, data: bytes, now: float) -> Outcome:
        late = self.tick(now)
        silent, self._last = now - self._last > self.guard, now
        if self.in_at_mode:
            *lines, rest = re.split(b"[\r\n]", self._held + data)
            self._held, self.deadline = rest[: MAX_LINE + 1], now + IDLE_S
            return Outcome(lines=tuple(line for line in lines if line))
        held = self._held + data
        if self._held == b"+++" and data.rstrip(b"\r\n") == b"a":
            self.in_at_mode, self._held, self.deadline = True, b"", now + IDLE_S
            return Outcome(answer=b"+OK")
        if b"+++".startswith(held) and (self._held or silent):
            self._held = held
            self.deadline = now + (_CONFIRM_S if held == b"+++" else _BETWEEN_PLUSES_S)
            return Outcome(data=late, answer=b"a" if held == b"+++" else b"")
        self._held, self.deadline = b"", None
        return Outcome(data=late + held)

    def tick(self, now: float) -> bytes:
        """If the deadline has passed, give up the escape or leave AT mode; see `leave`."""
        return self.leave() if self.deadline is not None and now >= self.deadline else b""

    def leave(self) -> bytes:
        """Go back to passing data. Returns the bytes that were held in case they were an escape."""
        held = b"" if self.in_at_mode else self._held
        self.in_at_mode, self._held, self.deadline = False, b"", None
        return held
