"""MQTT's keepalive, for a ping that may wait behind data. No I/O and no clock."""

from sgcan.system.flow import reading_time


class Keepalive:
    """Says when to ping, and when a broker that has not answered is gone rather than slow."""

    def __init__(self, interval: float, now: float) -> None:
        self._interval = interval
        self._pinged_at = self._sign_at = now
        self._since_ping = 0  # Bytes written.
        self._before_ping: int | None = None  # The same, ahead of the ping that is out, if one is.

    @property
    def ping_is_out(self) -> bool:
        return self._before_ping is not None

    def wrote(self, size: int) -> None:
        self._since_ping += size

    def saw_life(self, now: float) -> None:
        """The broker has sent something, or made room for output that waited."""
        self._sign_at = now

    def ponged(self) -> None:
        self._before_ping = None

    def ping_is_due(self, now: float) -> bool:
        """If True, send one. Asked every eighth of the interval, it is never late."""
        if self.ping_is_out or now - self._pinged_at < self._interval * 0.8:
            return False
        self._pinged_at, self._before_ping, self._since_ping = now, self._since_ping, 0
        return True

    def is_overdue(self, now: float) -> bool:
        if self._before_ping is None:
            return False
        return now > max(self._pinged_at, self._sign_at) + self._interval + reading_time(self._before_ping)
