"""Writes the files of a recording, and keeps their folder within its limits.

Their order is that of their numbers, and never of the clock. A file's age is counted from its modification
time, which is moved along when the clock jumps.
"""

import bisect
import contextlib
import errno
import fcntl
import itertools
import os
import re
import time
from collections.abc import Sequence
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from sgcan.recording.encoder import Block
from sgcan.wire import pcapng

_NAME = re.compile(r"sgcan-(\d{8,})-\d{8}T\d{6}Z\.pcapng")
_LARGEST_FILE, _LONGEST_FILE_S = 8_000_000, 3600
_LONGEST_PAUSE_S = 60 * 86400  # Between two runs. A longer one is taken for a wrong clock.
_TIDY_S = 60
_TIME, _DATA = itemgetter(1), itemgetter(2)  # Of a block.


class Limits(NamedTuple):
    """The `[record]` table, in plain values."""

    folder: str
    keep_s: float
    most_bytes: int


def files_in(folder: Path) -> list[tuple[int, Path]]:
    """The recorder's own files with their numbers, oldest first."""
    with os.scandir(folder) as entries:
        named = ((_NAME.fullmatch(each.name), each) for each in entries)
        return sorted(
            (int(name[1]), Path(each)) for name, each in named if name and each.is_file(follow_symlinks=False)
        )


class _File:
    """The file that is being written."""

    def __init__(self, path: Path, first: float) -> None:
        self.path, self.size, self.opened_at = path, 0, time.monotonic()
        self.first = self.last = first
        self.fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o640)

    def is_over(self, longest: float) -> bool:
        """Whether it is old enough, or someone has renamed or deleted it."""
        return time.monotonic() > self.opened_at + longest or not self.path.exists()

    def append(self, data: bytes, now: float) -> None:
        """Write all of it through to the disk. Raises OSError."""
        left = memoryview(data)
        while left:
            left = left[os.write(self.fd, left) :]
        with contextlib.suppress(PermissionError):
            os.utime(self.fd, (now, now))  # A file server has a clock of its own.
        os.fdatasync(self.fd)
        self.size += len(data)


class Folder:
    """`write` raises OSError. Call `close` after that, and the next `write` starts afresh."""

    def __init__(self, limits: Limits, writer: pcapng.Writer) -> None:
        self.limits, self._writer, self._path = limits, writer, Path(limits.folder)
        self._file_size = min(limits.most_bytes // 10, _LARGEST_FILE)
        self._file_s = min(limits.keep_s / 10, _LONGEST_FILE_S)
        self._lock: int | None = None  # The folder's descriptor.
        self._mount = Path("/")  # Of the disk that it was last on.
        self._file: _File | None = None
        self._tidy_at, self._number = 0.0, 0
        self._step = 0.0  # By how much the clock has jumped, since the files' times were last moved.
        self._is_new_run = True

    def clock_stepped(self, seconds: float) -> None:
        self._step += seconds

    def write(self, blocks: Sequence[Block], now: float) -> None:
        """Add blocks, in one write for each file. With none, only keep the limits."""
        self._claim(now)
        if self._file and self._file.is_over(self._file_s):
            self._finish(now)
        if time.monotonic() >= self._tidy_at:
            self._tidy(now)
        while blocks:
            if is_new := not self._file:
                self._file = self._begin(_TIME(blocks[0]), now)
            assert self._file is not None
            file, header = self._file, self._writer.header(new_file=is_new)
            room = self._file_size - file.size - len(header) - pcapng.SPAN_SIZE
            count = max(bisect.bisect([*itertools.accumulate(map(len, map(_DATA, blocks)))], room), is_new)
            fitting, blocks = blocks[:count], blocks[count:]
            times = [file.first, file.last, *map(_TIME, fitting)]
            file.first, file.last = min(times), max(times)
            file.append(b"".join([header, *map(_DATA, fitting)]), now)
            if blocks:
                self._finish(now)

    def close(self, now: float) -> None:
        """Finish the file if that can be done, and let go of the folder."""
        if file := self._file:
            with contextlib.suppress(OSError):
                try:
                    os.ftruncate(file.fd, file.size)  # A full disk may have taken half a block.
                    os.lseek(file.fd, file.size, os.SEEK_SET)
                    if file.size:
                        file.append(pcapng.span_block(file.first, file.last), now)
                    else:
                        file.path.unlink()
                finally:
                    os.close(file.fd)
        if self._lock is not None:
            os.close(self._lock)
        self._file = self._lock = None

    def _claim(self, now: float) -> None:
        if self._lock is None:
            real = Path(os.path.realpath(self._path))
            mount = next(each for each in (real, *real.parents) if os.path.ismount(each))
            if mount in self._mount.parents:  # Its disk is unmounted. Do not fill the one below.
                raise FileNotFoundError(errno.ENOENT, "unmounted")
            self._path.mkdir(0o750, exist_ok=True)  # Not its parents, for the same reason.
            self._lock, self._mount = os.open(self._path, os.O_RDONLY | os.O_DIRECTORY), mount
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if not os.path.samestat(os.fstat(self._lock), self._path.stat()):
            raise FileNotFoundError(errno.ENOENT, "replaced")
        if self._is_new_run or self._step:
            changed = {path: path.stat().st_mtime for _, path in files_in(self._path)}
            pause = now - [*changed.values()][-1] if changed else 0.0
            step = self._step if not self._is_new_run or 0 <= pause <= _LONGEST_PAUSE_S else pause
            for path, at in changed.items() if step else ():
                with contextlib.suppress(PermissionError):
                    os.utime(path, (at + step, at + step))
            self._is_new_run, self._step = False, 0.0

    def _begin(self, first: float, now: float) -> _File:
        self._tidy(now)
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(first))
        file = _File(self._path / f"sgcan-{self._number + 1:08}-{stamp}.pcapng", first)
        assert self._lock is not None
        with contextlib.suppress(OSError):  # Its name must survive a power cut. Not every file system can.
            os.fsync(self._lock)
        return file

    def _finish(self, now: float) -> None:
        assert self._file is not None
        self._file.append(pcapng.span_block(self._file.first, self._file.last), now)
        os.close(self._file.fd)
        self._file = None

    def _tidy(self, now: float) -> None:
        """Delete what is too old, and then the oldest until one whole file more would fit."""
        self._tidy_at, total = time.monotonic() + min(self._file_s, _TIDY_S), self._file_size
        for number, path in reversed(files_in(self._path)):
            self._number = max(self._number, number)
            with contextlib.suppress(FileNotFoundError):
                found = path.stat()
                if not (self._file and path == self._file.path):
                    total += found.st_size
                    if total > self.limits.most_bytes or now - found.st_mtime > self.limits.keep_s:
                        path.unlink()
