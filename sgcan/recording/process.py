"""The recorder's process. It encodes and writes, so that neither that work nor a disk can hold up traffic.

The gateway sends it a `Handover` several times a second. After each write it answers with one line: what is
wrong, or nothing. When the gateway ends, even by a kill, it writes what it has.
"""

import contextlib
import errno
import marshal
import os
import signal
import sys
import time
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

from sgcan.recording.encoder import Encoder
from sgcan.recording.events import gap
from sgcan.recording.folder import Folder, Limits
from sgcan.system.text import printable

_WRITE_EVERY_S = 0.5  # A power cut loses this, a handover, and the write itself.
_REMEDIES = {
    errno.ENOSPC: "the disk is full; free some space, or lower `max_mb`",
    errno.ENOENT: "it is not there; mount its disk, or make the folder",
    errno.EAGAIN: "another gateway records there; give each its own folder",
    errno.EROFS: "it is read-only; the service can write only to /var/lib/sgcan",
}


class Handover(NamedTuple):
    """Plain values only, since marshal is several times as fast as pickle."""

    limits: tuple[str, float, int]
    only: tuple[str, ...] | None
    now: float
    step: float  # By how much the clock has jumped since the last one.
    entries: list[tuple[Any, ...]]

    def packed(self) -> bytes:
        data = marshal.dumps(tuple(self))
        return len(data).to_bytes(4) + data


def _handovers(stream: BinaryIO) -> Iterator[Handover]:
    with contextlib.suppress(EOFError, ValueError, OSError):  # A kill may have cut the last one.
        while True:
            yield Handover(*marshal.loads(stream.read(int.from_bytes(stream.read(4)))))


class Recording:
    """Writes what it is handed. What it cannot write becomes a gap, which it marks as soon as it can."""

    def __init__(self) -> None:
        self._encoder = Encoder()
        self._folder: Folder | None = None
        self._gap: tuple[float, str] | None = None  # Since when, and why.
        self._now = 0.0

    def take(self, handover: Handover) -> None:
        if not self._folder or self._folder.limits != handover.limits:
            self.close()
            self._folder = Folder(Limits(*handover.limits), self._encoder.writer)
        self._folder.clock_stepped(handover.step)
        self._encoder.only, self._now = handover.only, handover.now
        self._encoder.add(handover.entries)

    def write(self, is_last: bool = False) -> str:
        """Returns what is wrong, or ""."""
        assert self._folder is not None
        blocks = self._encoder.take(None if is_last else self._now)
        if self._gap:
            since, why = self._gap
            until = blocks[0][1] if blocks else self._now
            blocks.insert(0, (0, since, gap(since, until, why).block(self._encoder.writer, since)))
        try:
            self._folder.write(blocks, self._now)
        except OSError as error:
            why = f"{self._folder.limits.folder}: {_REMEDIES.get(error.errno or 0, error.strerror)}"
            self._gap = self._gap or (blocks[0][1] if blocks else self._now, why)
            self._folder.close(self._now)
            return why
        self._gap = None
        return ""

    def close(self) -> None:
        if self._folder:
            self.write(is_last=True)
            self._folder.close(self._now)


def main() -> None:
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    os.umask(0o027)
    os.nice(5)
    recording, due = Recording(), 0.0
    for handover in _handovers(sys.stdin.buffer):
        recording.take(handover)
        if time.monotonic() >= due:
            due = time.monotonic() + _WRITE_EVERY_S
            with contextlib.suppress(OSError):
                os.write(0, printable(recording.write()).encode() + b"\n")
            due = max(due, time.monotonic() + _WRITE_EVERY_S / 2)  # So that it catches up with a slow disk.
    recording.close()


if __name__ == "__main__":
    main()
