"""Broadcasts, a pulled cable and the presets' own addresses, between two network namespaces."""

import contextlib
import ctypes
import json
import os
import socket
import subprocess

import pytest

from sgcan.profile import shipped
from sgcan.system.sockets import DEAD_PEER_MS
from tools.rig import (
    SERVER,
    SGCAN,
    VIRTUAL,
    FarSide,
    client,
    connect,
    in_background,
    profile,
    records,
    wait_for,
)

UDP = socket.SOCK_DGRAM
A, B = records("001#AA"), records("002#BB")
ROUTES = ['net bus mode = "frames"', 'node bus mode = "frames"']


class Host:
    def __init__(self, role):
        self.name = f"sgcan-{role}-{os.getpid()}"
        self.prefix = ["ip", "netns", "exec", self.name]
        subprocess.run(["ip", "netns", "add", self.name], check=True)
        self.ip("link set lo up")

    def ip(self, command):
        subprocess.run(["ip", "-n", self.name, *command.split()], check=True)

    @contextlib.contextmanager
    def inside(self):
        """Sockets made meanwhile belong to this host."""
        setns = ctypes.CDLL(None).setns
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.name}") as there:
            assert setns(there.fileno(), 0) == 0
            try:
                yield
            finally:
                assert setns(home.fileno(), 0) == 0

    def udp(self, *address):
        with self.inside():
            sock = socket.socket(socket.AF_INET, UDP)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sock.settimeout(20)
        sock.bind(address)
        return sock

    def client(self, gateway, port):
        with self.inside():
            return gateway.client(port)

    def close(self):
        subprocess.run(["ip", "netns", "delete", self.name], check=True)


@pytest.fixture
def lan(keep):
    ours, pc = keep(Host("ours")), keep(Host("pc"))
    ours.ip(f"link add eth0 address 02:00:00:00:00:07 type veth peer eth0 netns {pc.name}")
    for host, number in ((ours, 101), (pc, 55)):
        host.ip(f"address add 192.168.0.{number}/24 dev eth0")
        host.ip("link set eth0 up")
        host.ip("route add default dev eth0")
    return ours, pc


def without_hardware(preset):
    return shipped.presets()[preset].replace('"socketcan"', '"virtual"').replace('"can1"\nb', '"can0"\nb')


@pytest.mark.parametrize("address", ["192.168.0.255", "255.255.255.255"])
def test_a_broadcast_client_hears_anyone_but_itself(run, lan, address):
    ours, pc = lan
    net = (
        client(f"{address}:4060", "udp")
        + ', bind = "0.0.0.0:4060", registration = { mac = true, when = "packet" }'
    )
    gateway = run(profile(ROUTES, net=net, node=SERVER, bus=VIRTUAL), prefix=ours.prefix)
    node, listener = ours.client(gateway, "node"), pc.udp("", 4060)
    node.send(A)
    assert listener.recv(99) == bytes.fromhex("020000000007") + A
    pc.udp("", 0).sendto(B, ("192.168.0.101", 4060))
    node.expect(B)
    assert gateway.port("net")["received"] == len(B)


def test_1024_datagrams_back_to_back(run, lan):
    ours, pc = lan
    net = 'type = "udp-server", listen = "0.0.0.0:4001"'
    node, sender = (
        ours.client(run(profile(ROUTES, net=net, node=SERVER, bus=VIRTUAL), prefix=ours.prefix), "node"),
        pc.udp("", 0),
    )
    for _ in range(1024):
        sender.sendto(A * 40, ("192.168.0.101", 4001))
    node.expect(A * 40 * 1024)


def udp_server_with_a_peer(run, lan, keys):
    """The gateway, a sender on its bus, and the udp-server's peer on the other host."""
    ours, pc = lan
    net = 'type = "udp-server", listen = "0.0.0.0:4001"' + keys
    gateway = run(profile(ROUTES, net=net, node=SERVER, bus=VIRTUAL), prefix=ours.prefix)
    node, peer = ours.client(gateway, "node"), pc.udp("", 0)
    peer.setsockopt(socket.SOL_SOCKET, 33, 8 << 20)  # SO_RCVBUFFORCE
    peer.sendto(B, ("192.168.0.101", 4001))
    node.expect(B)
    return gateway, node, peer


def limit_rate(host, rate):
    command = f"tc qdisc replace dev eth0 root tbf rate {rate} burst 1600 limit 10000000"
    subprocess.run([*host.prefix, *command.split()], check=True)


def test_a_udp_server_queues_for_a_slow_network(run, lan):
    gateway, node, peer = udp_server_with_a_peer(run, lan, ", queue_bytes = 20000")
    limit_rate(lan[0], "8mbit")
    in_background(node.send, A * 100_000)
    heard = 0
    while heard < len(A) * 100_000:
        heard += len(peer.recv(2000))
    assert not gateway.drops()


@pytest.mark.parametrize(
    ("keys", "reason"), [(", max_age_ms = 200", "expired"), (", queue_bytes = 256", "queue-full")]
)
def test_a_udp_servers_queue_has_its_bounds(run, lan, keys, reason):
    gateway, node, _ = udp_server_with_a_peer(run, lan, keys)
    limit_rate(lan[0], "8bit")
    in_background(node.send, A * 50_000)
    wait_for(lambda: gateway.port("net")["sent"] // len(A) + gateway.drops().total() == 50_000)
    assert gateway.drops()[reason] and gateway.port("net")["stalled"]
    subprocess.run([*lan[0].prefix, "tc", "qdisc", "delete", "dev", "eth0", "root"], check=True)
    wait_for(lambda: not gateway.port("net")["stalled"])


def test_a_udp_servers_peer_that_cannot_be_reached_is_counted(run, lan):
    gateway, node, _ = udp_server_with_a_peer(run, lan, "")
    lan[0].ip("route add unreachable 192.168.0.55")
    node.send(A)
    gateway.wait_drops("send-failed")
    assert (gateway.port("net")["up"], gateway.port("net")["sent"]) == (True, 0)


@pytest.mark.parametrize(("preset", "first"), [("gy8506", 4001), ("canet-ii", 4000)])
def test_the_udp_presets_at_their_factory_addresses(run, lan, preset, first):
    ours, pc = lan
    run(without_hardware(preset), prefix=ours.prefix)  # Both channels are on one bus.
    host = pc.udp("192.168.0.55", 4060)
    host.sendto(A, ("192.168.0.101", first))
    assert host.recvfrom(99) == (A, ("192.168.0.101", first + 1))


@pytest.mark.parametrize("preset", ["gy8506", "canet-ii"])
def test_the_udp_presets_return_nothing_from_port_3001(run, lan, preset):
    ours, pc = lan
    gateway = run(shipped.presets()[preset].replace('"socketcan"', '"virtual"'), prefix=ours.prefix)
    pc.udp("192.168.0.55", 4060).sendto(A, ("192.168.0.101", 3001))
    wait_for(lambda: gateway.port("can0")["sent"] == gateway.port("can1")["sent"] == 1)
    assert (gateway.port("net0")["sent"], gateway.port("net1")["sent"], gateway.drops()) == (0, 0, {})


def test_the_usr_preset_and_discover(run, lan):
    ours, pc = lan
    usr = (
        without_hardware("usr-canet200")
        .replace("# [at]\n# listen", "[at]\nlisten")
        .replace("# allow", "allow")
    )
    run(without_hardware("gy8506"), prefix=ours.prefix)
    gateway = run(usr, prefix=ours.prefix)
    with pc.inside():
        first, second = connect("192.168.0.101:20001"), connect("192.168.0.101:20005")
    wait_for(lambda: gateway.port("socka3")["clients"])
    first.send(A)
    second.expect(A)
    found = json.loads(subprocess.check_output([*pc.prefix, SGCAN, "discover", "--json"]))
    assert [list(item.values())[1:4] for item in found] == [
        ["usr", "192.168.0.101", "020000000007"],
        ["gy", "192.168.0.101:4001", "192.168.0.55:4060"],
    ]


@pytest.mark.slow  # The kernel takes 25 s to give up on a peer.
def test_keepalive_frees_the_last_slot_after_a_pulled_cable(run, lan):
    ours, pc = lan
    gateway = run(
        profile(net='type = "tcp-server", listen = "192.168.0.101:1", max_clients = 1'), prefix=ours.prefix
    )
    _dead = pc.client(gateway, "net")
    pc.ip("link set eth0 down")
    wait_for(lambda: not gateway.port("net")["clients"], timeout=60)
    ours.client(gateway, "net")


def test_nothing_stale_follows_a_pulled_cable(run, lan):
    ours, pc = lan
    with pc.inside():
        server = socket.create_server(("192.168.0.55", 4000))
    server.settimeout(20)
    # Or packets would wait some seconds for ARP, where no program can take them back.
    pc.ip("link set eth0 address 02:00:00:00:00:55")
    ours.ip("neighbour replace 192.168.0.55 lladdr 02:00:00:00:00:55 dev eth0 nud permanent")
    net = client("192.168.0.55:4000") + ", max_age_ms = 300"
    gateway = run(profile(ROUTES, net=net, node=SERVER, bus=VIRTUAL), prefix=ours.prefix)
    node, old = ours.client(gateway, "node"), FarSide(server.accept()[0])
    pc.ip("link set eth0 down")
    node.send(A)
    gateway.wait_drops("unread", len(A))
    gateway.wait_up("net", False)
    pc.ip("link set eth0 up")
    new = FarSide(server.accept()[0])
    node.send(B)
    new.expect(B)
    with contextlib.suppress(ConnectionResetError):
        old.send(b"?")
    assert old.some() == b""


@pytest.mark.slow
@pytest.mark.timeout(240)
def test_a_peer_with_no_room_is_kept_until_its_cable_is_pulled(run, lan, keep):
    ours, pc = lan
    with pc.inside():
        server = keep(socket.create_server(("192.168.0.55", 4000)))
    server.settimeout(20)
    gateway = run(
        profile(ROUTES, net=client("192.168.0.55:4000"), node=SERVER, bus=VIRTUAL), prefix=ours.prefix
    )
    keep(server.accept()[0])
    in_background(ours.client(gateway, "node").send, A * 400_000)
    wait_for(lambda: gateway.port("net")["queue_fill"] > 0.5)
    gateway.let_pass(DEAD_PEER_MS / 1000 + 5)
    assert (gateway.port("net")["outages"], gateway.drops()) == (0, {})
    pc.ip("link set eth0 down")
    wait_for(lambda: gateway.drops()["unread"], timeout=150)
    assert not gateway.port("net")["up"]


def test_an_address_or_a_name_that_is_not_there_yet(run, lan):
    ours, _ = lan
    ours.ip("route delete default")
    ports = {"net": 'type = "tcp-server", listen = "10.9.9.9:1"', "far": client("plant.invalid:1")}
    gateway = run(profile(**ports), prefix=ours.prefix)
    assert "does not have that address" in gateway.port("net")["error"]
    assert "cannot resolve" in gateway.port("far")["error"]
    ours.ip("address add 10.9.9.9/32 dev eth0")
    gateway.wait_up("net")
    assert not gateway.status()["healthy"]


def test_udp_multicast_hears_others_but_not_itself(run, lan):
    bus = 'type = "can", interface = "udp_multicast", channel = "239.74.163.2"'
    gateways = [run(profile(ROUTES[1], node=SERVER, bus=bus), prefix=host.prefix) for host in lan]
    first, second = (host.client(gateway, "node") for host, gateway in zip(lan, gateways, strict=True))
    first.send(A)
    second.expect(A)
    second.send(A + B)
    first.expect(A + B)
    first.send(B)
    second.expect(B)
