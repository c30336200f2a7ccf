"""Learns when another program closes or reads a file: inotify(7), which Python lacks."""

import asyncio
import contextlib
import ctypes
import os
from collections.abc import Callable

from sgcan.system.threads import spawn

_libc = ctypes.CDLL(None)
_IN_ACCESS, _IN_CLOSE, _IN_ONESHOT = 0x01, 0x18, 0x80000000


def on_close(path: str, callback: Callable[[], None]) -> Callable[[], None] | None:
    """Call back whenever a program closes `path`. Returns a function that ends the watch.

    Returns None if the user has no inotify instance left.
    """
    loop, fd = asyncio.get_running_loop(), _libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
    if fd < 0:
        return None

    def closed() -> None:
        with contextlib.suppress(BlockingIOError):
            os.read(fd, 4096)
            callback()

    def stop() -> None:
        loop.remove_reader(fd)
        spawn(lambda: os.close(fd))  # That takes the kernel some milliseconds.

    _libc.inotify_add_watch(fd, os.fsencode(path), _IN_CLOSE)
    loop.add_reader(fd, closed)
    return stop


class ReadWatch:
    """Tells whether a program reads `path`, and costs nothing while nobody asks."""

    def __init__(self, path: str) -> None:
        self._path, self._fd = os.fsencode(path), -1

    def was_read(self) -> bool:
        """Whether it was read since the last call. Always False if the user has no inotify instance left."""
        if self._fd < 0:
            self._fd = _libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
        seen = False
        with contextlib.suppress(OSError):
            seen = bool(os.read(self._fd, 4096))
        _libc.inotify_add_watch(self._fd, self._path, ctypes.c_uint32(_IN_ACCESS | _IN_ONESHOT))
        return seen

    def close(self) -> None:
        fd, self._fd = self._fd, -1
        if fd >= 0:
            spawn(lambda: os.close(fd))
