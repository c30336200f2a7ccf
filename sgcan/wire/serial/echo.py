"""Removes the echo of our own output, which a two-wire RS-485 adapter receives as it sends."""

from collections import deque

_MAX_HELD = 8192


class EchoRemover:
    """Finds what was sent in the input, and takes it out.

    While an echo is due, input is held back until the echo is whole or its deadline has passed.
    """

    def __init__(self) -> None:
        self._due: deque[tuple[bytes, float]] = deque()
        self._held = b""
        self.faults = 0  # Echoes that came garbled or not at all; the caller resets it.

    @property
    def deadline(self) -> float | None:
        return self._due[0][1] if self._due else None

    def sent(self, data: bytes, deadline: float) -> None:
        """Expect `data` to come back by `deadline`."""
        self._due.append((data, deadline))

    def feed(self, data: bytes, now: float) -> bytes:
        """Take input, or none when only time has passed, and return what is not an echo."""
        self._held += data
        passed = b""
        while self._due:
            echo, deadline = self._due[0]
            before, found, after = self._held.partition(echo)
            if found:
                passed += before
                self._held = after
            elif now < deadline and len(self._held) < len(echo) + _MAX_HELD:
                return passed
            else:
                self.faults += 1
                if _resembles(self._held[: len(echo)], echo):
                    self._held = self._held[len(echo) :]
            self._due.popleft()
        passed, self._held = passed + self._held, b""
        return passed


def _resembles(heard: bytes, sent: bytes) -> bool:
    """Whether `heard` is near enough to `sent` to be its garbled echo."""
    wrong = sum(a != b for a, b in zip(heard, sent, strict=False))
    return wrong <= max(1, len(heard) // 4)
