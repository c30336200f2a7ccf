"""Observes flow control. The driver or the adapter's chip does it, since only they can stop in time."""

import contextlib
import termios

_LEAST_S = 0.3  # Long enough for CTS to have been polled again.
_LARGEST_STEP = 1024  # A USB driver hands bytes on in pieces, and shows no progress within one.


class Standstill:
    """Tells whether output waits and does not move. Linux has no other sign of a received XOFF."""

    def __init__(self) -> None:
        self._left: int | None = None  # Bytes that had left the driver. None if nothing waited.
        self._moved_at = 0.0

    def check(self, sent: int, backlog: int, is_refused: bool, char_time: float, now: float) -> bool:
        """Whether output stands still.

        `sent` counts the bytes given to the driver, which still holds `backlog` of them. `is_refused` says
        that it accepts no more.
        """
        left = sent - backlog if backlog or is_refused else None
        if left is None or left != self._left:
            self._left, self._moved_at = left, now
        return now > self._moved_at + _LEAST_S + min(backlog, _LARGEST_STEP) * char_time


def send_xoff(fd: int, off: bool) -> None:
    """Send XOFF, or else XON."""
    with contextlib.suppress(termios.error):  # If the device is gone, reading will say so.
        termios.tcflow(fd, termios.TCIOFF if off else termios.TCION)
