"""What a broker says about a connection is shown. The test plays the broker."""

import signal
import socket
import ssl

import pytest

from tools.rig import PATIENCE, SERVER, in_background, profile, wait_for

CONNACK = {"5": "20 03 00 00 00", "3.1.1": "20 02 00 00"}
h = bytes.fromhex


@pytest.fixture
def site(run, keep, certificates):
    """Starts a gateway, and answers its first packets with `answers`. Returns it and the connection."""

    def start(*answers, keys=""):
        server, accepted = keep(socket.create_server(("127.0.0.1", 0))), []

        def serve():
            sock = server.accept()[0]
            sock.settimeout(PATIENCE)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if "tls" in keys:
                context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
                context.load_cert_chain(certificates / "server.pem")
                sock = context.wrap_socket(sock, server_side=True)
            accepted.append(keep(sock))
            for answer in answers:
                sock.recv(999)
                sock.sendall(h(answer))

        in_background(serve)
        address = f"127.0.0.1:{server.getsockname()[1]}"
        broker = f'type = "mqtt", connect = "{address}", publish = "up", subscribe = "down"{keys}'
        return run(profile('node broker mode = "raw", pack_bytes = 1', node=SERVER, broker=broker)), *accepted

    return start


@pytest.mark.parametrize(
    ("packet", "reason"),
    [
        ("E0 00", "Normal disconnection"),
        ("E0 01 8E", "Session taken over"),
        ("E0 02 8B 00", "Server shutting down"),
        ("E0 0A 98 08 1F 0005" + b"a\n\x1b%s".hex(), r'Administrative action: "a\n\x1b%s"'),
    ],
)
def test_the_reason_of_a_disconnect(site, packet, reason):
    gateway, broker = site(CONNACK["5"], "90 04 0001 00 00")
    broker.sendall(h(packet))
    wait_for(lambda: f"down: the broker closed the connection ({reason})\n" in gateway.log)
    assert gateway.port("broker")["error"] == f"the broker closed the connection ({reason})"


def test_a_disconnect_in_place_of_the_suback(site):
    gateway, _ = site(CONNACK["5"], "E0 01 A2")
    assert "(Wildcard subscription not supported)" in gateway.port("broker")["error"]


@pytest.mark.parametrize("keys", ["", ', tls = { ca = "ca.pem" }'])
def test_the_reason_is_read_even_if_a_write_fails_first(site, keep, keys):
    gateway, broker = site(CONNACK["5"], "90 04 0001 00 00", keys=keys)
    node = keep(gateway.client("node"))
    gateway.process.send_signal(signal.SIGSTOP)
    wait_for(lambda: gateway.usage.status() == "stopped")
    node.send(bytes(20))
    broker.sendall(h("E0 01 97"))
    broker.close()
    gateway.process.send_signal(signal.SIGCONT)
    wait_for(lambda: "down" in gateway.log)
    assert "(Quota exceeded)" in gateway.log


@pytest.mark.parametrize(
    ("protocol", "suback", "granted"),
    [("5", "90 04 0001 00 01", [1]), ("3.1.1", "90 03 0001 00", [0]), ("5", "90 04 0001 00 02", [])],
)
def test_a_lower_qos_is_a_warning(site, protocol, suback, granted):
    gateway, _ = site(CONNACK[protocol], suback, keys=f', qos = 2, protocol = "{protocol}"')
    warnings = [f"the broker grants only QoS {qos} for `subscribe`, where `qos` is 2" for qos in granted]
    assert (gateway.port("broker")["up"], gateway.port("broker")["warnings"]) == (True, warnings)
    assert all(text in gateway.log for text in warnings)
