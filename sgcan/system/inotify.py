"""Learns when another program closes a file: inotify(7), which Python lacks."""

import asyncio
import contextlib
import ctypes
import os
from collections.abc import Callable

from sgcan.system.threads import spawn

_libc = ctypes.CDLL(None)
_IN_CLOSE = 0x18


def on_close(path: str, callback: Callable[[], None]) -> Callable[[], None]:
    """Call back whenever a program closes `path`. Returns a function that ends the watch.

    It does nothing if the user has no inotify instance left.
    """
    loop, fd = asyncio.get_running_loop(), _libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
    if fd < 0:
        return lambda: None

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
