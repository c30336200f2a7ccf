import os
import socket

import psutil

import sgcan
from tools.rig import SERVER, client, profile, wait_for


def test_both_ends_of_tcp_have_no_delay_and_a_keepalive():
    with sgcan.Gateway(sgcan.parse_profile(profile(lan=SERVER))) as server:
        place = server.status()["ports"]["lan"]["place"]
        with sgcan.Gateway(sgcan.parse_profile(profile(lan=client(place)))):
            wait_for(lambda: server.status()["ports"]["lan"]["clients"])
            found = []
            server_end = "127.0.0.1", int(place.split(":")[1])
            for fd, _, _, local, remote, status, pid in psutil.net_connections("tcp4"):
                if (pid, status) == (os.getpid(), psutil.CONN_ESTABLISHED) and server_end in (local, remote):
                    with socket.fromfd(fd, socket.AF_INET, socket.SOCK_STREAM) as sock:
                        options = (socket.TCP_NODELAY, socket.TCP_KEEPIDLE, socket.TCP_USER_TIMEOUT)
                        found.append(tuple(sock.getsockopt(socket.IPPROTO_TCP, option) for option in options))
    assert len(found) >= 2 and set(found) == {(1, 10, 25_000)}
