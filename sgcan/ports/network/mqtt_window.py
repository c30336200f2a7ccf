"""Paces QoS 2 so that no message expires at the broker before it is released. No I/O and no clock."""

from collections import deque

_LEAST_BYTES = 1024
_MOST_REMEMBERED = 256


class ReleaseWindow:
    """Limits the bytes that are unconfirmed at QoS 2.

    A broker passes a message on only when its PUBREL arrives, and that waits behind everything sent
    meanwhile. So no more may be unconfirmed than was both sent and confirmed in the last `horizon` seconds.
    Counting confirmations alone would overrate the broker, since they come in bunches.
    """

    def __init__(self, horizon: float) -> None:
        self._horizon = horizon
        self._unconfirmed: dict[int, tuple[float, int]] = {}  # By message ID: when it was sent, and its size.
        self._confirmed: deque[tuple[float, int]] = deque(maxlen=_MOST_REMEMBERED)

    def sent(self, message_id: int, size: int, now: float) -> None:
        self._unconfirmed[message_id] = now, size

    def confirmed(self, message_id: int) -> None:
        if message := self._unconfirmed.pop(message_id, None):
            self._confirmed.append(message)

    def has_room(self, size: int, now: float) -> bool:
        waiting = sum(each for _, each in self._unconfirmed.values())
        if not waiting or waiting + size <= _LEAST_BYTES:
            return True
        return waiting <= sum(each for sent_at, each in self._confirmed if now - sent_at < self._horizon)
