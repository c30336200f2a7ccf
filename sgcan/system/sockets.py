"""Socket options, name lookups, and what the kernel knows of a socket or an interface."""

import contextlib
import socket
import struct
import termios
from typing import Any, NamedTuple

from sgcan.system.address import Address
from sgcan.system.ioctl import queued_bytes
from sgcan.system.threads import in_thread

_SO_RCVBUFFORCE, _SO_MEMINFO = 33, 55
_RECEIVE_BUFFER = 4 << 20
DEAD_PEER_MS = 25_000

ResolvedAddress = tuple[socket.AddressFamily, Any]


async def resolve(address: Address, kind: socket.SocketKind, family: int = 0) -> list[ResolvedAddress]:
    """The socket addresses of a host and port. A name is looked up on a thread."""

    def look_up(flags: int) -> list[ResolvedAddress]:
        return [(info[0], info[4]) for info in socket.getaddrinfo(*address, family, kind, flags=flags)]

    try:
        return look_up(socket.AI_NUMERICHOST)
    except socket.gaierror:
        # IPv4 first, since the boxes and their PC software have no IPv6.
        return sorted(await in_thread(lambda: look_up(0)), key=lambda found: found[0] != socket.AF_INET)


async def bind(address: Address, kind: socket.SocketKind, family: int = 0) -> socket.socket:
    """A new non-blocking socket, bound to that address."""
    family, where = (await resolve(address, kind, family))[0]
    sock = socket.socket(family, kind | socket.SOCK_NONBLOCK)
    try:
        if kind == socket.SOCK_STREAM:  # On UDP this would let two programs share the port unawares.
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        sock.bind(where)
    except OSError:
        sock.close()
        raise
    return sock


def address_of(sockaddr: Any) -> Address:
    """A socket address as host and port. An IPv4 host on an IPv6 socket is given as IPv4."""
    return Address(sockaddr[0].removeprefix("::ffff:"), sockaddr[1])


def enlarge_receive_buffer(sock: socket.socket) -> None:
    """Make room for a burst, so that the kernel does not drop it while the loop is busy."""
    try:
        sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _RECEIVE_BUFFER)
    except PermissionError:  # Then net.core.rmem_max is the limit.
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)


class BufferUsage(NamedTuple):
    """From the kernel's SO_MEMINFO."""

    unsent: int  # The memory that unsent data takes, in bytes.
    dropped: int  # Packets lost to a full receive queue.


def buffer_usage(sock: socket.socket) -> BufferUsage:
    figures = struct.unpack("9I", sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))
    return BufferUsage(unsent=figures[2], dropped=figures[8])


def unacknowledged(sock: socket.socket) -> int:
    """The bytes written to a TCP socket that the far side has not yet acknowledged."""
    return queued_bytes(sock.fileno(), termios.TIOCOUTQ) if sock.fileno() >= 0 else 0


def read_remaining(sock: socket.socket) -> bytes:
    """All that a TCP socket has received and nobody has read. Linux keeps that even after a reset."""
    try:
        return sock.recv(queued_bytes(sock.fileno(), termios.FIONREAD))
    except (OSError, ValueError):  # There is nothing, or it is closed.
        return b""


def discard_on_close(sock: socket.socket) -> None:
    """Make closing reset the connection, so that the kernel does not deliver stale data later."""
    with contextlib.suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


class NetInterface(NamedTuple):
    """One of this host's network interfaces."""

    name: str
    netmask: str
    mac: bytes


def interface_with(host: str) -> NetInterface:
    """The network interface that has this local address. Its name is empty if there is none."""
    import psutil

    for name, addresses in psutil.net_if_addrs().items():
        for ours in addresses:
            if ours.address.partition("%")[0] == host.partition("%")[0]:
                macs = [a.address for a in addresses if a.family == psutil.AF_LINK] or [""]
                mac = bytes.fromhex(macs[0].replace(":", ""))[:6].ljust(6, b"\0")
                return NetInterface(name, ours.netmask or "", mac)
    return NetInterface("", "", bytes(6))


def source_towards(family: int, sockaddr: Any) -> str:
    """Our address towards that peer. Sends nothing, and raises OSError if there is no route."""
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        probe.connect(sockaddr)
        return address_of(probe.getsockname()).host


def tune_tcp(sock: socket.socket) -> None:
    """Set the options of every TCP connection that carries traffic.

    Writes leave at once, a dead peer is found in 25 s, and little unsent data waits in the kernel,
    where it could not expire.
    """
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in (
        (socket.TCP_NODELAY, 1),
        (socket.TCP_KEEPIDLE, 10),
        (socket.TCP_KEEPINTVL, 5),
        (socket.TCP_KEEPCNT, 3),
        (socket.TCP_USER_TIMEOUT, DEAD_PEER_MS),
        (socket.TCP_NOTSENT_LOWAT, 128 << 10),
    ):
        sock.setsockopt(socket.IPPROTO_TCP, option, value)
