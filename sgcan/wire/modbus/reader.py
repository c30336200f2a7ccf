"""Holds half a frame between reads, for the protocols whose frames mark their own end: ASCII and TCP."""

from sgcan.contract.drops import Drop, Reason


class Reader:
    """A subclass gives `feed`. A pause of `max_pause` seconds, unless that is None, drops half a frame."""

    def __init__(self, max_pause: float | None) -> None:
        self._max_pause = max_pause
        self._frame = b""
        self.deadline: float | None = None

    @property
    def mid_frame(self) -> bool:
        return bool(self._frame)

    def feed(self, data: bytes, now: float) -> list[bytes | Drop]:
        """Take bytes that were read at `now`. Returns messages, and drops, which count bytes."""
        raise NotImplementedError

    def paused_until(self, now: float) -> None:
        """Start the pause anew at `now`: there was input, or sgcan was not reading the sender."""
        self.deadline = now + self._max_pause if self._frame and self._max_pause is not None else None

    def tick(self, now: float) -> list[bytes | Drop]:
        """Drop a frame that has paused for too long."""
        return self.flush() if self.deadline is not None and now >= self.deadline else []

    def flush(self) -> list[bytes | Drop]:
        """As `clear`, since no silence can complete a frame."""
        return [*self.clear()]

    def clear(self) -> list[Drop]:
        """Drop a half-received frame."""
        frame, self._frame, self.deadline = self._frame, b"", None
        return [Drop.of_bytes(Reason.INCOMPLETE, frame)] if frame else []
