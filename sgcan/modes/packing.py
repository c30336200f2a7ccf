"""Gathers records or bytes into packets, by size and by time."""

from sgcan.contract.events import Event, Send


class Packer:
    """Sends a packet to `side` once it holds `max_count`, or `wait` seconds after its first byte."""

    def __init__(self, side: int, max_count: int, wait: float, record_size: int | None = None) -> None:
        """`max_count` is of records if `record_size` is given, and otherwise of bytes."""
        self._side, self._record_size = side, record_size
        self._packet_bytes = max_count * (record_size or 1)
        self._wait = wait
        self._held = b""
        self.deadline: float | None = None

    def feed(self, data: bytes, now: float) -> list[Event]:
        packet_bytes = self._packet_bytes
        if not self._wait:
            if len(data) <= packet_bytes:
                return [self._packet(data)]
            return [self._packet(data[at : at + packet_bytes]) for at in range(0, len(data), packet_bytes)]
        events = self.tick(now)
        data = self._held + data
        full = len(data) // packet_bytes * packet_bytes
        self._held = data[full:]
        if full or self.deadline is None:
            self.deadline = now + self._wait if self._held else None
        return events + [self._packet(data[at : at + packet_bytes]) for at in range(0, full, packet_bytes)]

    def tick(self, now: float) -> list[Event]:
        if self.deadline is None or now < self.deadline:
            return []
        data, self._held, self.deadline = self._held, b"", None
        return [self._packet(data)]

    def close(self) -> list[Event]:
        return self.tick(float("inf"))

    def _packet(self, data: bytes) -> Send:
        if size := self._record_size:
            return Send(self._side, data, count=len(data) // size, divisible_by=size)
        return Send(self._side, data, divisible_by=1)
