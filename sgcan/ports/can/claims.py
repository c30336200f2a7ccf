"""Gives a SocketCAN interface to the first port that configures it.

Two ports with different settings would otherwise keep resetting it. A claim is a name in the abstract
namespace of Unix sockets. Like the interface's own name, it is seen by every gateway in the network
namespace, and it ends with its process.
"""

import socket

_PREFIX = "\0sgcan/link/"


def _socket() -> socket.socket:
    return socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)


def is_claimed(name: str) -> bool:
    """Whether a port of any gateway has claimed the interface with this name."""
    with _socket() as probe:
        return probe.connect_ex(_PREFIX + name) == 0


class Claim:
    """One port's claim on an interface. `terms` is equal for ports that want the same settings."""

    def __init__(self, link: str, terms: str) -> None:
        self._names = link, f"{link}/{terms}"
        self._held: list[socket.socket] = []

    def take(self) -> bool:
        """Take the claim if it is free. False if another port holds it with other settings."""
        if self._held:
            return True
        try:
            for name in self._names:
                self._held.append(held := _socket())
                held.bind(_PREFIX + name)
                held.shutdown(socket.SHUT_RD)
        except OSError:
            self.release()
            link, on_our_terms = self._names
            return is_claimed(on_our_terms) or not is_claimed(link)
        return True

    def release(self) -> None:
        while self._held:
            self._held.pop().close()
