"""The options of every TCP connection that carries traffic."""

import socket


def tune_tcp(sock: socket.socket) -> None:
    """No delay; a dead peer found in 25 s; and little unsent data in the kernel, where it cannot expire."""
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in (
        (socket.TCP_NODELAY, 1),
        (socket.TCP_KEEPIDLE, 10),
        (socket.TCP_KEEPINTVL, 5),
        (socket.TCP_KEEPCNT, 3),
        (socket.TCP_USER_TIMEOUT, 25_000),
        (socket.TCP_NOTSENT_LOWAT, 128 << 10),
    ):
        sock.setsockopt(socket.IPPROTO_TCP, option, value)
