"""Asks the kernel how many bytes wait in a terminal or socket."""

import fcntl
import sys


def queued_bytes(fd: int, request: int) -> int:
    """The answer to an ioctl that counts waiting bytes; 0 if it has none."""
    try:
        return int.from_bytes(fcntl.ioctl(fd, request, bytes(4)), sys.byteorder, signed=True)
    except OSError:
        return 0
