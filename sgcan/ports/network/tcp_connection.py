"""A TCP connection whose input can be paused, and the base class of the TCP server and client."""

import asyncio
import socket
import termios
from time import monotonic
from typing import Any, cast

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import Peer
from sgcan.ports.network.base import NetworkPort, NetworkSettingsT
from sgcan.ports.send_queue import SendQueue
from sgcan.system import sockets
from sgcan.system.ioctl import queued_bytes

HANDSHAKE_S = 10.0
_BACKED_UP = 32768  # After a read this large, more may have waited on the sender's side.


class TcpPort(NetworkPort[NetworkSettingsT]):
    """A TCP server or client. Its connections tell it when they begin and end."""

    kind = "stream"
    _connections: tuple["Connection", ...] = ()  # Oldest first.

    def connected(self, connection: "Connection") -> None:
        """Called when a connection is ready, TLS included."""
        raise NotImplementedError

    def hung_up(self, connection: "Connection") -> None:
        """Called when the far side has closed its sending half, and all its input is delivered."""
        raise NotImplementedError

    def lost(self, connection: "Connection", error: Exception | None) -> None:
        """Called when a connection has ended, with the error if there was one."""
        raise NotImplementedError

    def hold_peer(self, peer: Peer, held: bool) -> None:
        if isinstance(peer, Connection):
            peer.held = held
            peer.resume()

    def unread_since(self, peer: Peer) -> float | None:
        return peer.unread_since if isinstance(peer, Connection) else None

    def _pause_changed(self) -> None:
        self.paused = bool(self._pausing_taps)
        if not self.paused:
            for tap in self.taps:
                tap.resumed()
            for client in self._connections:
                client.resume()


class Connection(asyncio.Protocol):
    """Delivers its input to the port in chunks, and is a send queue's sink. Routes know it as a peer."""

    send_queue: SendQueue

    def __init__(self, port: TcpPort[Any], sock: socket.socket, address: str) -> None:
        self.address = address
        self.since = self.last_received = monotonic()
        self.held = self.closed = self.at_eof = False
        self.prefix = b""
        self._port, self._socket = port, sock
        self._loop = asyncio.get_running_loop()
        self._unread = bytearray()
        self.unread_since: float | None = None  # The earliest that input held back can have arrived.
        self._socket_emptied_at = 0.0
        self._scheduled = False
        self._has_room = True

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.transport.set_write_buffer_limits(16384)
        self._port.connected(self)

    def data_received(self, data: bytes) -> None:
        self.last_received = now = monotonic()
        port = self._port
        if len(data) > port.chunk_size or self.unread_since or self.held or self.closed or port.paused:
            self._hold_back(data, now)
        else:
            port.deliver(data, now, self)

    def _hold_back(self, data: bytes, now: float) -> None:
        """Keep input for later, and leave the rest in the socket meanwhile."""
        self.unread_since = self.unread_since or now
        if not self._unread:
            self._socket_emptied_at = now if len(data) < _BACKED_UP else self.unread_since
        self._unread += data
        if not self.transport.is_closing():
            self.transport.pause_reading()
        self.resume()

    def resume(self) -> None:
        """Go on delivering input that was held back, if there is any."""
        if self._unread and not self._scheduled:
            self._scheduled = True
            self._loop.call_soon(self._deliver_chunk)

    def _deliver_chunk(self) -> None:
        """Deliver one chunk on each turn of the loop, so that a flood delays no other port."""
        port, self._scheduled = self._port, False
        if self.held or self.closed or port.paused:
            return
        data = bytes(self._unread[: port.chunk_size])
        del self._unread[: port.chunk_size]
        self.last_received = monotonic()
        port.deliver(data, self.last_received, self)
        if self._unread:
            self.resume()
        elif self.at_eof:
            port.hung_up(self)
        elif not self.transport.is_closing():
            self.unread_since = self._socket_emptied_at
            self.transport.resume_reading()
            self._loop.call_soon(self._check_caught_up)  # TLS hands over what it has kept before that.

    def _check_caught_up(self) -> None:
        """If nothing arrived while we were not reading, whatever comes next is fresh."""
        if self._unread or self.transport.is_closing():
            return
        if not queued_bytes(self._socket.fileno(), termios.FIONREAD):
            self.unread_since = None

    @property
    def has_unread(self) -> bool:
        """Whether we are holding its input back, and so it is not idle."""
        return bool(self._unread)

    def eof_received(self) -> bool:
        self.at_eof = True
        if not self._unread:
            self._port.hung_up(self)
        return self.transport.get_extra_info("sslcontext") is None  # TLS has no half-close.

    def connection_lost(self, error: Exception | None) -> None:
        if self._unread and self.at_eof and not self.closed:
            return  # A clean end: `_deliver_chunk` reports it after the last chunk.
        self.closed = True
        if self._unread:
            self._port.drop(Drop(Reason.INCOMPLETE, count=len(self._unread), data=bytes(self._unread[:64])))
            self._unread.clear()
        self._port.lost(self, error)

    def close(self, at_once: bool = False) -> None:
        """Close after what was written. `at_once`, or with a large backlog, reset it instead."""
        if not self.closed:
            self.closed = True
            if self.transport.is_closing():
                return
            if at_once or self.transport.get_write_buffer_size() > 16384:
                sockets.discard_on_close(self._socket)
                self.transport.abort()
            else:
                self.transport.close()

    def pause_writing(self) -> None:
        self._has_room = False

    def resume_writing(self) -> None:
        self._has_room = True
        self._loop.call_soon(self.send_queue.drain)

    def write(self, data: bytes) -> int:
        if not self._has_room or self.transport.is_closing():
            return 0
        self.transport.write(self.prefix + data)
        return len(data)

    def backlog(self) -> int:
        if self.closed or self.transport.is_closing():
            return 0
        return self.transport.get_write_buffer_size() + sockets.unacknowledged(self._socket)

    def purge(self) -> bool:
        """Reset a connection whose path is dead, or TCP would deliver its old data when that returns."""
        if not sockets.peer_has_room(self._socket):
            return False
        self.close(at_once=True)
        return True
