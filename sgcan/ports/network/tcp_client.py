"""A TCP client port."""

import asyncio
import errno
import socket
from typing import Any

from sgcan.contract.events import Peer, Send
from sgcan.contract.tap import Tap
from sgcan.ports.network.registration import registration_bytes
from sgcan.ports.network.tcp_connection import Connection
from sgcan.ports.network.tcp_port import TcpPort
from sgcan.ports.network.tls_session import TlsSession
from sgcan.profile.ports import TcpClientSettings
from sgcan.profile.tls import client_context
from sgcan.system import sockets
from sgcan.system.errors import OpenError, explain
from sgcan.system.sockets import tune_tcp
from sgcan.system.threads import in_thread

_CONNECT_S = 2.5  # The kernel's SYN retries grow too far apart to notice soon that a server is back.


class TcpClientPort(TcpPort[TcpClientSettings]):
    """Port type `tcp-client`. It is up while it is connected. Its send queue is kept across reconnects."""

    _was_refused_late = False

    async def _open(self) -> None:
        settings, session = self.settings, None
        self.send_queue.may_join = not settings.registration  # Each packet may need its prefix.
        if tls := settings.tls:
            context = await in_thread(lambda: client_context(tls))
            session = TlsSession(context, tls.server_name or settings.connect.host)
        sock = await self._connect()
        try:
            self.local = sockets.address_of(sock.getsockname())
            if session:
                await session.handshake(sock)
                await session.await_refusal(sock, patient=self._was_refused_late)
            hello, prefix = registration_bytes(settings.registration, self.local.host)
            connection = Connection(self, sock, self.address, session)
            connection.send_queue, connection.held = self.send_queue, True
            await self._loop.create_connection(lambda: connection, sock=sock)
        except BaseException:
            sock.close()
            raise
        if connection.at_eof and not connection.has_unread:
            closed = OpenError("the server closed the connection at once; it may be full, or not allow us")
            raise connection.error if connection.refused and connection.error else closed
        if hello:
            connection.write(hello)
        connection.prefix = prefix
        self.send_queue.attach(connection, connection.flow)
        self.hold_peer(connection, held=False)

    async def _connect(self) -> socket.socket:
        failure: OSError | None = None
        for family, sockaddr in await sockets.resolve(self.settings.connect, socket.SOCK_STREAM):
            sock = None
            try:
                if self.settings.bind:
                    sock = await sockets.bind(self.settings.bind, socket.SOCK_STREAM, family)
                sock = sock or socket.socket(family, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
                tune_tcp(sock)
                async with asyncio.timeout(_CONNECT_S):
                    await self._loop.sock_connect(sock, sockaddr)
                if sock.getsockname() == sock.getpeername():  # On loopback, TCP can connect to itself.
                    raise OSError(errno.ECONNREFUSED, "connected to itself")
                connected, sock = sock, None
                return connected
            except OSError as error:
                failure = failure or error
            finally:
                if sock:
                    sock.close()
        raise failure or OpenError("the name has no address")

    def _close(self) -> None:
        connections, self._connections = self._connections, ()
        for connection in connections:
            connection.close(at_once=not self.stopped)

    def send(self, out: Send, sender: Tap | None = None) -> None:
        self.send_queue.put(out)

    def connected(self, connection: Connection) -> None:
        self._connections = (connection,)

    def hung_up(self, connection: Connection) -> None:
        if connection in self._connections and self.up:
            for tap in self.taps:
                tap.peer_left(connection)
            self.fail("the server closed the connection")

    def broke(self, connection: Connection) -> None:
        if connection in self._connections:
            self.send_queue.detach()

    def lost(self, connection: Connection, error: Exception | None) -> None:
        if connection in self._connections:
            self._was_refused_late = connection.refused
            self.fail(error or "the connection was lost")

    def close_peer(self, peer: Peer) -> None:
        self.fail("the server sent something malformed; check its mode")

    def cut_off_senders(self) -> None:
        if any(connection.has_sent for connection in self._connections):
            self.fail("reconnecting, since the serial line on its route is down or restarting")

    def _shows_stall(self) -> bool:
        return any(self.send_queue.is_stalled_beyond(each.path.longest_pause) for each in self._connections)

    def status(self) -> dict[str, Any]:
        status = super().status()
        for connection in self._connections:
            if connection.broken and self.up:
                why = explain(connection.error) if connection.error else "the connection was lost"
                status |= {"up": False, "error": f"{why}; what had arrived is still being delivered"}
        return status
