"""Paces QoS 2 so that no message expires at the broker before it is released. No I/O and no clock."""

from collections import deque

_LEAST_BYTES = 1024
_MOST_REMEMBERED = 256


class ReleaseWindow:
    """The broker passes a message on only at its PUBREL, which waits behind all that was sent meanwhile.

    So the next waits while more bytes are unconfirmed than were confirmed in the last `horizon` seconds.
    """

    def __init__(self, horizon: float) -> None:
        self._horizon = horizon
        self._confirmed: deque[tuple[float, int]] = deque(maxlen=_MOST_REMEMBERED)  # When, and how large.

    def confirmed(self, size: int, now: float) -> None:
        self._confirmed.append((now, size))

    def has_room(self, unconfirmed: int, size: int, now: float) -> bool:
        if not unconfirmed or unconfirmed + size <= _LEAST_BYTES:
            return True
        return unconfirmed <= sum(each for when, each in self._confirmed if now - when < self._horizon)
