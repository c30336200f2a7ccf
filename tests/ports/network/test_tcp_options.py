import contextlib
import os
import socket

import sgcan
from tools.rig import SERVER, client, profile, wait_for


def test_both_ends_of_tcp_have_no_delay_and_a_keepalive():
    with sgcan.Gateway(sgcan.parse_profile(profile(lan=SERVER))) as server:
        place = server.status()["ports"]["lan"]["place"]
        with sgcan.Gateway(sgcan.parse_profile(profile(lan=client(place)))):
            wait_for(lambda: server.status()["ports"]["lan"]["clients"])
            found = []
            for fd in os.listdir("/proc/self/fd"):
                with (
                    contextlib.suppress(OSError),
                    socket.fromfd(int(fd), socket.AF_INET, socket.SOCK_STREAM) as sock,
                ):
                    if ("127.0.0.1", int(place.split(":")[1])) in (sock.getsockname(), sock.getpeername()):
                        options = (socket.TCP_NODELAY, socket.TCP_KEEPIDLE, socket.TCP_USER_TIMEOUT)
                        found.append(tuple(sock.getsockopt(socket.IPPROTO_TCP, option) for option in options))
    assert len(found) >= 2 and set(found) == {(1, 10, 25_000)}
