"""TCP peers that are paused, slow, or not reading at all."""

import random
import socket
import ssl
import struct
import sys

import pytest

from sgcan.system.sockets import unacknowledged
from tools.rig import (
    SERVER,
    VIRTUAL,
    FarSide,
    client,
    connect,
    in_background,
    narrow_server,
    profile,
    records,
    serial,
    wait_for,
)

WITHOUT_UVLOOP = "import sys; sys.modules['uvloop'] = None; from sgcan.cli.main import main; sys.exit(main())"
LOOPS = {"uvloop": {}, "asyncio": {"program": (sys.executable, "-c", WITHOUT_UVLOOP)}}
PATIENT, HASTY = ", max_age_ms = 600000", ", max_age_ms = 200"
RAW = 'net line mode = "raw"'


def noise(size):
    return random.Random(1).randbytes(size)


def outwait_max_age(gateway):
    """Until `net` has been congested for several times its `max_age_ms`."""
    wait_for(lambda: gateway.port("net")["queue_fill"] > 0.25)
    gateway.let_pass(1)


def secured(sock, folder, server_side):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH if server_side else ssl.Purpose.SERVER_AUTH)
    if server_side:
        context.load_cert_chain(folder / "server.pem")
    else:
        context.load_verify_locations(folder / "ca.pem")
    return context.wrap_socket(sock, server_side, server_hostname=None if server_side else "site.test")


@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize("ending", ["fin", "reset", "the device talks"])
@pytest.mark.parametrize("tls", ["false", '{ cert = "server.pem" }'])
def test_all_that_a_paused_client_sent_before_it_left_arrives(run, device, certificates, tls, ending, loop):
    line, data = device(), noise(200_000)
    text = profile(RAW, net=f"{SERVER}, tls = {tls}", line=serial(line) + PATIENT)
    gateway = run(text, **LOOPS[loop])
    sock = connect(gateway.port("net")["place"]).handle
    sock = sock if tls == "false" else secured(sock, certificates, server_side=False)
    sock.sendall(data)
    wait_for(lambda: not unacknowledged(sock))
    if ending == "reset":
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    sock.close()
    if ending == "the device talks":
        wait_for(lambda: line.send(b"?") or gateway.drops()["client-left"])
    assert gateway.port("net")["received"] < len(data)
    line.expect(data)
    wait_for(lambda: not gateway.port("net")["clients"])
    assert set(gateway.drops()) <= {"client-left", "unread", "no-peer"}


def test_all_that_a_paused_server_sent_before_it_left_arrives(run, device, keep):
    line, data, (server, address) = device(), noise(200_000), narrow_server()
    gateway = run(profile(RAW, net=client(address), line=serial(line) + PATIENT))
    with keep(server).accept()[0] as sock:
        sock.sendall(data)
        wait_for(lambda: not unacknowledged(sock))
    wait_for(lambda: line.send(b"?") or not gateway.status()["healthy"])
    assert "still being delivered" in gateway.port("net")["error"]
    line.expect(data)
    server.accept()[0].close()


def test_what_a_client_that_we_close_had_sent_is_counted(run, device):
    line, data = device(), noise(200_000)
    net = SERVER + ', max_clients = 1, when_full = "drop-oldest"'
    gateway = run(profile(RAW, net=net, line=serial(line) + PATIENT))
    first = gateway.client("net")
    first.send(data)
    wait_for(lambda: not unacknowledged(first.handle))
    gateway.client("net")
    wait_for(lambda: gateway.port("net")["received"] + gateway.drops()["incomplete"] == len(data))
    assert gateway.drops()["incomplete"]


@pytest.mark.parametrize("loop", LOOPS)
def test_what_a_reload_drops_is_logged_and_stays_counted(run, device, loop):
    line, data = device(), noise(200_000)
    gateway = run(profile(RAW, net=SERVER, line=serial(line) + PATIENT), **LOOPS[loop])
    sender = gateway.client("net")
    sender.send(data)
    wait_for(lambda: not unacknowledged(sender.handle) and gateway.port("line")["queue_fill"] > 0.5)
    assert gateway.reload(profile(RAW, net=SERVER + ", max_clients = 5", line=serial(line) + PATIENT))
    line.expect(data[: len(data) - gateway.drops().total()])
    wait_for(lambda: gateway.port("line")["sent"] + gateway.drops().total() == len(data))
    assert "port net: closing it for the reload dropped: " in gateway.log


@pytest.mark.parametrize("first_listens", [False, True])
def test_a_chain_of_gateways_loses_nothing_to_a_long_pause(run, device, first_listens):
    line, data, route = device(), noise(8_000_000), 'source net mode = "raw"'
    if first_listens:
        first = run(profile(route, source=SERVER, net=SERVER + HASTY))
        second = run(profile(RAW, net=client(first.port("net")["place"]), line=serial(line) + PATIENT))
        wait_for(lambda: first.port("net")["clients"])
    else:
        second = run(profile(RAW, net=SERVER, line=serial(line) + PATIENT))
        first = run(profile(route, source=SERVER, net=client(second.port("net")["place"]) + HASTY))
    in_background(first.client("source").send, data)
    outwait_max_age(first)
    line.expect(data)
    assert (first.drops(), second.drops(), first.port("net")["outages"]) == ({}, {}, 0)
    assert not first.port("net")["stalled"]


def test_a_server_whose_only_client_reads_nothing_is_stalled(run):
    routes = ['source bus mode = "frames"', 'net bus mode = "frames"']
    gateway = run(profile(routes, source=SERVER, net=SERVER + HASTY, bus=VIRTUAL))
    reader, flood = gateway.client("net"), records("001#AA") * 400_000
    in_background(gateway.client("source").send, flood)
    wait_for(lambda: gateway.port("net")["stalled"])
    reader.expect(flood)
    assert not gateway.port("net")["stalled"] and not gateway.drops()


@pytest.mark.parametrize("through_a_bus", [False, True])
def test_a_peer_that_reads_nothing_holds_up_no_other_route(run, keep, through_a_bus):
    server, address = narrow_server()
    frozen = ['source bus mode = "frames"', 'net bus mode = "frames"']
    routes = ['source other mode = "raw"', *(frozen if through_a_bus else ['source net mode = "raw"'])]
    gateway = run(profile(routes, source=SERVER, other=SERVER, net=client(address) + HASTY, bus=VIRTUAL))
    keep(keep(server).accept()[0])
    reader, flood = gateway.client("other"), records("001#AA") * 400_000
    in_background(gateway.client("source").send, flood)
    reader.expect(flood)
    assert gateway.port("net")["drops"]


def test_a_slow_tls_server_loses_nothing_and_stays_connected(run, keep, certificates):
    (server, address), data, accepted = narrow_server(), noise(1_500_000), []
    in_background(lambda: accepted.append(secured(keep(server).accept()[0], certificates, server_side=True)))
    net = client(address) + ', tls = { ca = "ca.pem" }' + HASTY
    gateway = run(profile('source net mode = "raw", pack_bytes = 64', source=SERVER, net=net))
    reader = keep(wait_for(lambda: accepted)[0]).makefile("rb")
    in_background(gateway.client("source").send, data)
    for at in range(0, 24_000, 8000):
        outwait_max_age(gateway)
        assert reader.read(8000) == data[at : at + 8000]
    wait_for(lambda: gateway.port("net")["stalled"])  # Not even a slow reader takes this long.
    assert reader.read(len(data) - 24_000) == data[24_000:]
    assert (gateway.drops(), gateway.port("net")["outages"]) == ({}, 0)


def test_what_a_lost_connection_had_not_delivered_is_counted(run, keep):
    server, address = narrow_server()
    gateway = run(profile('source net mode = "raw"', source=SERVER, net=client(address)))
    far = FarSide(keep(server).accept()[0])
    gateway.client("source").send(noise(100_000))
    wait_for(lambda: gateway.port("net")["sent"] == 100_000)
    far.close()
    gateway.wait_drops("unread")
    assert 100_000 - 16384 <= gateway.drops()["unread"] <= 100_000  # Its system has acknowledged a little.


@pytest.mark.parametrize("buffer", [None, 4096, 1 << 20])
@pytest.mark.parametrize("joins", ["before the data", "midway"])
def test_a_new_client_that_never_reads_costs_an_older_one_nothing(run, keep, joins, buffer):
    net = SERVER + ", queue_bytes = 65536" + PATIENT
    gateway, data = run(profile('source net mode = "raw"', source=SERVER, net=net)), noise(12_000_000)
    old, new = gateway.client("net"), keep(socket.socket())
    if buffer:
        new.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer)

    def join():
        new.connect(old.handle.getpeername())
        wait_for(lambda: len(gateway.port("net")["clients"]) == 2)

    if joins == "before the data":
        join()
    in_background(gateway.client("source").send, data)
    wait_for(lambda: gateway.port("net")["queue_fill"] > 0.25)
    if joins == "midway":
        join()
    for at in range(0, len(data), 200_000):
        gateway.status()  # This makes it a slow reader.
        old.expect(data[at : at + 200_000])
    assert len(gateway.port("net")["clients"]) == 1 and gateway.drops()["slow-client"]


def test_an_older_client_that_never_reads_costs_a_new_one_nothing(run, keep):
    gateway = run(profile('source net mode = "raw"', source=SERVER, net=SERVER + HASTY))
    keep(gateway.client("net"))
    reader, data = gateway.client("net"), noise(12_000_000)
    in_background(gateway.client("source").send, data)
    reader.expect(data)
    assert len(gateway.port("net")["clients"]) == 1 and gateway.drops()["slow-client"]
