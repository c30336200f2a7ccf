"""The base class of the services that answer datagrams: the probe, and search with AT commands."""

import contextlib
import socket
from typing import Any

from sgcan.system import sockets
from sgcan.system.address import Address
from sgcan.system.service import Service


class UdpService(Service):
    """Listens on a UDP address, and gives each datagram to `_on_input`."""

    def __init__(self, label: str, listen: Address) -> None:
        super().__init__(label)
        self._address = listen
        self._socket: socket.socket | None = None

    @property
    def address(self) -> str:
        return str(self._address)

    async def _open(self) -> None:
        self._socket = sock = await sockets.bind(self._address, socket.SOCK_DGRAM)
        self._address = sockets.address_of(sock.getsockname())
        self._loop.add_reader(sock.fileno(), self._readable, sock)

    def _close(self) -> None:
        if self._socket:
            self._loop.remove_reader(self._socket.fileno())
            self._socket.close()
        self._socket = None

    def _readable(self, sock: socket.socket) -> None:
        with contextlib.suppress(OSError):
            self._on_input(*sock.recvfrom(2048))

    def _on_input(self, data: bytes, sender: Any) -> None:
        raise NotImplementedError

    def _answer(self, data: bytes, sender: Any) -> None:
        with contextlib.suppress(OSError):
            if self._socket:
                self._socket.sendto(data, sender)

    def _our_host(self, sender: Any) -> str:
        """Our IP address as that sender sees it."""
        if self._socket and self._address.host in ("0.0.0.0", "::"):
            return sockets.source_towards(self._socket.family, sender)
        return self._address.host
