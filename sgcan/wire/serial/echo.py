"""Removes the echo of our own output, which a two-wire RS-485 adapter receives as it sends."""

from collections import deque

from sgcan.wire.serial.damage import Damaged, in_runs

_MAX_HELD = 8192


class EchoRemover:
    """Finds what was sent in the input, and takes it out.

    While an echo is due, input is held back until the echo is whole or its deadline has passed.
    """

    def __init__(self) -> None:
        self._due: deque[tuple[bytes, float]] = deque()
        self._held = b""
        self._kinds: list[type[bytes]] = []  # For each held byte, whether it is `Damaged`.
        self.faults = 0  # Echoes that came garbled or not at all; the caller resets it.

    @property
    def deadline(self) -> float | None:
        return self._due[0][1] if self._due else None

    def sent(self, data: bytes, deadline: float) -> None:
        """Expect `data` to come back by `deadline`."""
        self._due.append((data, deadline))

    def feed(self, pieces: list[bytes], now: float) -> list[bytes]:
        """Take input, or none when only time has passed, and return what is not an echo."""
        for piece in pieces:
            self._held += piece
            self._kinds += [type(piece)] * len(piece)
        passed: list[bytes] = []
        while self._due:
            echo, deadline = self._due[0]
            if (at := self._held.find(echo)) >= 0:
                passed += self._take(at)
                self._take(len(echo))
            elif now < deadline and len(self._held) < len(echo) + _MAX_HELD:
                return in_runs(passed)
            else:
                self.faults += 1
                if _resembles(self._held[: len(echo)], echo):
                    self._take(len(echo))
            self._due.popleft()
        return in_runs(passed + self._take(len(self._held)))

    def _take(self, count: int) -> list[bytes]:
        data, kinds = self._held[:count], self._kinds[:count]
        self._held, self._kinds = self._held[count:], self._kinds[count:]
        return [kind([byte]) for kind, byte in zip(kinds, data, strict=True)] if Damaged in kinds else [data]


def _resembles(heard: bytes, sent: bytes) -> bool:
    """Whether `heard` is near enough to `sent` to be its garbled echo."""
    wrong = sum(a != b for a, b in zip(heard, sent, strict=False))
    return wrong <= max(1, len(heard) // 4)
