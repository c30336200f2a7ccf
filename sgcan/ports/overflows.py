"""Counts the kernel's own drops on UDP and SocketCAN sockets."""

import socket
from collections.abc import Callable

from sgcan.contract.drops import Drop, Reason
from sgcan.system.sockets import buffer_usage


class OverflowCounter:
    """Counts what the kernel dropped because a socket's receive queue was full."""

    def __init__(self, drop: Callable[[Drop], None]) -> None:
        self._drop = drop
        self._socket: socket.socket | None = None
        self._known = 0

    def watch(self, sock: socket.socket | None) -> None:
        """Follow another socket, or none."""
        self.count()
        self._socket, self._known = sock, 0

    def count(self) -> None:
        """Report what has been dropped since the last call."""
        if self._socket and (new := (buffer_usage(self._socket).dropped - self._known) % 2**32):
            self._known += new
            self._drop(Drop(Reason.RX_OVERFLOW, count=new))
