import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import pytest

from tools.rig import SERVER, VIRTUAL, FarSide, client, connect, free_port, profile, records, serial, wait_for

UDP = socket.SOCK_DGRAM
TWO = ['a bus mode = "frames"', 'b bus mode = "frames"']
A, B = records("001#AA"), records("12345678#BB")
UDP_SERVER = 'type = "udp-server", listen = "127.0.0.1:0"'


def pair(run, a=SERVER, b=SERVER, bus=VIRTUAL, routes=TWO, extra=""):
    return run(profile(routes, extra, a=a, b=b, bus=bus))


def distinct_frames(count):
    return b"".join(struct.pack(">BIQ", 0x88, n, n) for n in range(count))


@pytest.fixture
def host(keep):
    """A UDP socket of ours, and its address."""
    sock = keep(socket.socket(socket.AF_INET, UDP))
    sock.bind(("127.0.0.1", 0))
    sock.settimeout(20)
    return sock, f"127.0.0.1:{sock.getsockname()[1]}"


@pytest.fixture
def server(keep):
    sock = keep(socket.create_server(("127.0.0.1", 0)))
    sock.settimeout(20)
    return sock, f"localhost:{sock.getsockname()[1]}"


def test_all_clients_hear_the_bus_but_not_their_own_route(run):
    gateway = pair(run, b=SERVER.replace("127.0.0.1", "[::1]"))
    sender = gateway.client("a")
    sender.send(A)
    gateway.wait_drops("no-peer")  # Not kept for clients to come.
    listeners = [gateway.client("b") for _ in range(3)]
    sender.send(B)
    listeners[0].send(A)
    assert [listener.take(13) for listener in listeners] == [B] * 3
    sender.expect(A)


def test_a_client_that_resets_its_connection_is_removed(run):
    gateway = run(profile('lan bus mode = "frames"', lan=SERVER, bus=VIRTUAL))
    peer = gateway.client("lan")
    peer.handle.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    peer.close()
    wait_for(lambda: gateway.port("lan")["clients"] == [])


def test_a_bad_record_costs_only_its_sender(run):
    gateway = pair(run)
    good, bad, quitter, watcher = (gateway.client(name) for name in "aaab")
    good.send(A[:7])
    quitter.send(B[:7])
    quitter.close()
    bad.send(b"GET / HTTP/1.1\r\n\r\n")
    assert bad.some() == b""
    good.send(A[7:])
    watcher.expect(A)
    wait_for(lambda: gateway.drops() == {"bad-record": 18, "incomplete": 7})


def test_a_client_that_never_reads_is_closed_and_the_others_lose_nothing(run):
    gateway = pair(run, b=SERVER + ", queue_bytes = 65536")
    sender, _, reader = (gateway.client(name) for name in "abb")
    flood = distinct_frames(600_000)
    with ThreadPoolExecutor() as pool:
        pool.submit(sender.send, flood)
        reader.expect(flood)
    assert len(gateway.port("b")["clients"]) == 1
    assert set(gateway.drops()) == {"queue-full", "slow-client", "unread"}


@pytest.mark.parametrize("when_full", ["refuse", "drop-oldest"])
def test_when_full(run, when_full):
    gateway = pair(run, b=SERVER + f', max_clients = 1, when_full = "{when_full}"')
    old, new = gateway.client("b"), connect(gateway.port("b")["place"])
    loser, winner = (new, old) if when_full == "refuse" else (old, new)
    assert loser.some() == b""
    gateway.client("a").send(A)
    winner.expect(A)
    assert gateway.drops() == {"too-many-clients": 1}


def test_leaked_connections_do_not_evict_a_client_that_works(run, keep):
    gateway = pair(run, a=SERVER + ', max_clients = 3, when_full = "drop-oldest"')
    worker, watcher, leaked = gateway.client("a"), gateway.client("b"), []
    for _ in range(6):
        worker.send(A)
        watcher.expect(A)
        leaked.append(keep(gateway.client("a")))
    assert [client.some() for client in leaked[:4]] == [b""] * 4
    worker.send(B)
    watcher.expect(B)


@pytest.mark.parametrize(("port", "kind"), [(SERVER, socket.SOCK_STREAM), (UDP_SERVER, UDP)])
def test_allow(run, port, kind):
    gateway = pair(run, a=port + ', allow = ["127.0.0.2"]')
    watcher, address = gateway.client("b"), gateway.port("a")["place"]
    connect(address, kind).send(A)
    gateway.wait_drops("not-allowed")
    connect(address, kind, bind=("127.0.0.2", 0)).send(B)
    watcher.expect(B)


def test_the_idle_timeout(run, server):
    gateway = pair(run, a=SERVER + ", idle_timeout_s = 0.2", b=client(server[1]) + ", idle_timeout_s = 0.2")
    assert connect(gateway.port("a")["place"]).some() == b""
    assert FarSide(server[0].accept()[0]).some() == b""
    server[0].accept()[0].close()


def test_a_taken_address_is_retried(run):
    with socket.create_server(("127.0.0.1", free_port())) as other_program:
        gateway = pair(run, a=SERVER.replace(":0", f":{other_program.getsockname()[1]}"))
        assert not gateway.status()["healthy"]
        assert "in use" in gateway.port("a")["error"]
    gateway.wait_up("a")


def test_a_client_reconnects_and_registers_again(run):
    port = free_port()
    registration = ', max_age_ms = 100, registration = { text = "ID7", when = "both" }'
    gateway = pair(run, b=client(f"127.0.0.1:{port}") + registration)
    sender = gateway.client("a")
    for outage in (1, 2):
        gateway.wait_up("b", False)
        sender.send(A)
        gateway.wait_drops("expired", outage)
        with socket.create_server(("127.0.0.1", port)) as listener:
            far = FarSide(listener.accept()[0])
        far.expect(b"ID7")
        sender.send(B)
        far.expect(b"ID7" + B)
        far.send(A + B[:5])
        sender.expect(A)
        far.close()


def test_a_mac_registration_and_a_network_heartbeat(run, server):
    pair(
        run,
        b=client(server[1])
        + ', registration = { mac = true }, heartbeat = { hex = "AB", interval_s = 0.05 }',
    )
    FarSide(server[0].accept()[0]).expect(bytes(6) + b"\xab\xab")  # Loopback's MAC is zero.


def test_sockets_a_and_b_do_not_hear_each_other(run, device):
    line = device()
    gateway = run(
        profile(['a line mode = "raw"', 'b line mode = "raw"'], a=SERVER, b=SERVER, line=serial(line))
    )
    first, second = gateway.client("a"), gateway.client("b")
    first.send(b"down")
    line.expect(b"down")
    line.send(b"up")
    assert [first.take(2), second.take(2)] == [b"up", b"up"]


def test_a_raw_route_follows_new_clients_and_routes(run, device):
    line, routes = device(), ['a line mode = "raw"', 'b line mode = "raw"']
    ports = {"a": SERVER, "b": SERVER, "line": serial(line)}
    gateway = run(profile(routes[0], **ports))

    def all_hear(data, *clients):
        line.send(data)
        assert [client.take(1) for client in clients] == [data] * len(clients)

    first = gateway.client("a")
    first.send(b"0")
    line.expect(b"0")
    all_hear(b"1", first)
    assert [route["forwarded"] for route in gateway.status()["routes"].values()] == [{"a": 1, "line": 1}]
    all_hear(b"2", first, second := gateway.client("a"))
    first.close()
    wait_for(lambda: len(gateway.port("a")["clients"]) == 1)
    all_hear(b"3", second)
    gateway.reload(profile(routes, **ports))
    all_hear(b"4", second, third := gateway.client("b"))
    gateway.reload(profile(routes[1] + ", one_way = true", **ports))
    line.send(b"5")
    gateway.wait_drops("one-way")
    second.send(b"no route")
    gateway.wait_drops("no-route", 8)
    third.send(b"6")
    line.expect(b"6")


def test_a_udp_server_follows_the_sender_of_any_datagram(run):
    gateway = pair(run, a=UDP_SERVER)
    watcher = gateway.client("b")
    for datagram in (b"hello", A, A + b"x", b""):
        sender = connect(gateway.port("a")["place"], UDP)
        sender.handle.send(datagram)
        ours = [{"address": "{}:{}".format(*sender.handle.getsockname())}]
        wait_for(lambda: gateway.port("a")["clients"] == ours)  # noqa: B023
        watcher.send(B)
        assert sender.some() == B
    assert (watcher.some(), gateway.drops()) == (A, {"bad-record": 19})


def test_a_burst_of_datagrams_and_a_peer_that_is_gone(run):
    gateway = pair(run, a=UDP_SERVER)
    watcher, sender = gateway.client("b"), connect(gateway.port("a")["place"], UDP)
    # Without CAP_NET_ADMIN, net.core.rmem_max limits the buffer; the system tests send 1,024.
    for _ in range(256):
        sender.send(A)
    watcher.expect(A * 256)
    sender.close()
    for sent in (13, 26):
        watcher.send(B)
        wait_for(lambda: gateway.port("a")["sent"] == sent)  # noqa: B023
    connect(gateway.port("a")["place"], UDP).send(B)
    watcher.expect(B)


def like_a_gy8506(run, address, keys=""):
    """A gateway with two virtual buses, each also on a TCP server, and the numbers of its UDP ports."""
    numbers = {name: free_port(UDP) for name in ("net0", "net1", "both")}
    ports = {name: client(address, "udp") + f', bind = "127.0.0.1:{port}"' for name, port in numbers.items()}
    ports |= {f"can{n}": VIRTUAL.replace("bus", f"can{n}") + keys for n in (0, 1)}
    routes = [f'net{n} can{n} mode = "frames", pack_frames = 40' for n in (0, 1)]
    routes += [f'both can{n} mode = "frames", one_way = true' for n in (0, 1)]
    routes += [f'node{n} can{n} mode = "frames"' for n in (0, 1)]
    probe = 'probe = { listen = "127.0.0.1:0", port = "net0" }'
    return run(profile(routes, probe, node0=SERVER, node1=SERVER, **ports)), numbers


def test_what_a_host_sends_to_both_channels_does_not_come_back(run, host):
    sock, address = host
    gateway, numbers = like_a_gy8506(run, address)
    nodes = [gateway.client(f"node{n}") for n in (0, 1)]
    for port in ("both", "net0"):
        sock.sendto(A, ("127.0.0.1", numbers[port]))
    assert [nodes[0].take(26), nodes[1].take(13)] == [A + A, A]
    nodes[1].send(B)
    assert sock.recvfrom(2000) == (B, ("127.0.0.1", numbers["net1"]))
    assert (gateway.port("net0")["sent"], gateway.drops()) == (0, {})


def test_receive_own_and_the_gy_search_probe(run, host):
    sock, address = host
    gateway, numbers = like_a_gy8506(run, address, ", receive_own = true")
    connect(f"127.0.0.1:{numbers['both']}", UDP).send(B)
    gateway.wait_drops("not-allowed")
    sock.sendto(A * 41, ("127.0.0.1", numbers["both"]))
    heard = {(data, sender[1]) for data, sender in (sock.recvfrom(2000) for _ in range(4))}
    assert heard == {(data, numbers[name]) for data in (A * 40, A) for name in ("net0", "net1")}
    asker = connect(gateway.status()["services"]["probe"]["place"], UDP)
    asker.send("CD 0C")
    asker.send("CD 0D")
    ports = struct.pack(">HH", numbers["net0"], sock.getsockname()[1])
    assert asker.some() == bytes.fromhex("CD 7F000001 7F000001") + ports


def test_udp_registration_and_pause(run, host):
    keys = ', pause_ms = 5, registration = { hex = "01 02", when = "both" }'
    routes = [TWO[0], TWO[1] + ", pack_frames = 1"]
    pair(run, b=client(host[1], "udp") + keys, routes=routes).client("a").send(A + B)
    assert [host[0].recv(99) for _ in range(3)] == [b"\1\2", b"\1\2" + A, b"\1\2" + B]


def test_a_relay_with_a_filter_one_way(run):
    relay = 'fast slow mode = "relay", one_way = true, filter = { extended = "none" }'
    buses = {name: VIRTUAL.replace("bus", name) for name in ("fast", "slow")}
    gateway = run(
        profile(['a fast mode = "frames"', 'b slow mode = "frames"', relay], a=SERVER, b=SERVER, **buses),
        "--trace",
    )
    first, second = gateway.client("a"), gateway.client("b")
    first.send(B + A)
    second.expect(A)
    second.send(A)
    wait_for(lambda: gateway.route("fast-slow")["drops"] == {"filtered": 1, "one-way": 1})
    assert gateway.port("a")["sent"] == 0
    wait_for(lambda: "ignore one-way x1 001#AA" in gateway.log)
