"""Asks the kernel how many bytes wait in a terminal or socket."""

import fcntl
import sys


def queued_bytes(fd: int, request: int) -> int:
    """Ask with FIONREAD for unread bytes, or TIOCOUTQ for unsent ones. 0 if the driver cannot say."""
    try:
        return int.from_bytes(fcntl.ioctl(fd, request, bytes(4)), sys.byteorder, signed=True)
    except OSError:
        return 0
