"""Gathers records or bytes into packets, by size and by time."""

from sgcan.contract.events import Event, Send


class Packer:
    def __init__(self, side: int, most: int, wait: float, unit: int | None = None) -> None:
        """`unit` is a record's size, where `most` counts records and not bytes."""
        self._side, self._unit = side, unit
        self._size = most * (unit or 1)
        self._wait = wait
        self._held = b""
        self.deadline: float | None = None

    def feed(self, data: bytes, now: float) -> list[Event]:
        size = self._size
        if not self._wait:
            if len(data) <= size:
                return [self._packet(data)]
            return [self._packet(data[at : at + size]) for at in range(0, len(data), size)]
        events = self.tick(now)
        data = self._held + data
        full = len(data) // size * size
        self._held = data[full:]
        if full or self.deadline is None:
            self.deadline = now + self._wait if self._held else None
        return events + [self._packet(data[at : at + size]) for at in range(0, full, size)]

    def tick(self, now: float) -> list[Event]:
        if self.deadline is None or now < self.deadline:
            return []
        data, self._held, self.deadline = self._held, b"", None
        return [self._packet(data)]

    def close(self) -> list[Event]:
        return self.tick(float("inf"))

    def _packet(self, data: bytes) -> Send:
        return Send(self._side, data, count=len(data) // self._unit if self._unit else 1)
