import json
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest

from sgcan.manage.console.metrics import METRICS
from tools.rig import (
    SERVER,
    VIRTUAL,
    Broker,
    connect,
    in_background,
    narrow_server,
    profile,
    pty,
    records,
    wait_for,
)

ROUTES = ['node bus mode = "frames"', 'broker bus mode = "frames"']
A, B = records("001#AA"), records("002#BB")


def mqtt(broker, keys="", up="up", down="down"):
    return f'type = "mqtt", connect = "{broker.address}", publish = "{up}", subscribe = "{down}"{keys}'


def tool(name, broker, topic, *options):
    return [f"mosquitto_{name}", "-h", "127.0.0.1", "-p", str(broker.port), "-t", topic, *options]


def publish(broker, topic, data, *options):
    command = tool("pub", broker, topic, "-q", "1", "-s", *options)
    subprocess.run(command, input=data, check=True)


def subscribe(broker, topic, count=1):
    """Returns, once subscribed, a function that waits for the messages."""
    command = tool("sub", broker, topic, "-C", str(count), "-N", "-W", "30")
    before = broker.log.count("Sending SUBACK")
    process = subprocess.Popen(command, stdout=subprocess.PIPE)
    wait_for(lambda: broker.log.count("Sending SUBACK") > before)
    return lambda: process.communicate()[0]


@pytest.mark.parametrize("keys", ["", ", qos = 1", ', qos = 2, protocol = "3.1.1"'])
def test_both_ways_with_status_and_no_retained_command(run, keep, tmp_path, keys):
    broker = keep(Broker(tmp_path))
    publish(broker, "down", A, "--retain")
    gateway = run(profile(ROUTES, node=SERVER, bus=VIRTUAL, broker=mqtt(broker, f', status = "state"{keys}')))
    node, heard = gateway.client("node"), subscribe(broker, "up", 100)
    gateway.wait_drops("retained")
    publish(broker, "down", b"junk")
    publish(broker, "down", B)
    node.expect(B)
    for sent in range(1, 101):
        node.send(A)
        wait_for(lambda: gateway.port("node")["received"] == sent * len(A))  # noqa: B023
    assert heard() == A * 100
    states = subscribe(broker, "state", 2)
    gateway.close()
    assert (states(), subscribe(broker, "state")()) == (b"onlineoffline", b"offline")


def test_modbus_through_two_gateways_and_the_broker(run, keep, sgcan, slave, tmp_path):
    broker = keep(Broker(tmp_path))
    routes = ['line bus mode = "modbus"', 'broker bus mode = "modbus"']
    for name, up, down in (("near", "ask", "answer"), ("far", "answer", "ask")):
        run(profile(routes, line=pty(tmp_path / name), bus=VIRTUAL, broker=mqtt(broker, "", up, down)))
    slave(tmp_path / "far")
    report = json.loads(sgcan("master", tmp_path / "near", "test", "--write", "-n", 180, "--json").stdout)
    assert (report["round_trips"], report["errors"]) == (180, 0)


@pytest.mark.parametrize("qos", [0, 1])
def test_a_killed_broker_leaves_nothing_stale(run, keep, tmp_path, qos):
    broker = keep(Broker(tmp_path))
    gateway = run(profile(ROUTES, node=SERVER, bus=VIRTUAL, broker=mqtt(broker, f", qos = {qos}")))
    node = gateway.client("node")
    broker.process.send_signal(signal.SIGSTOP)
    node.send(A)  # In flight, and never acknowledged.
    wait_for(lambda: gateway.port("broker")["sent"])
    broker.close(signal.SIGKILL)
    gateway.wait_up("broker", False)
    node.send(A)
    gateway.wait_drops("port-down")
    broker = keep(Broker(tmp_path, port=broker.port))
    gateway.wait_up("broker")
    heard = subscribe(broker, "up")
    node.send(B)
    assert heard() == B
    assert broker.log.count("Received PUBLISH") == 1
    publish(broker, "down", B)
    node.expect(B)


@pytest.mark.parametrize(
    ("password", "tls", "error"),
    [
        ('{ env = "SECRET" }', 'cert = "client.pem"', ""),
        ('{ file = "secret" }', 'cert = "client.pem", server_name = "site.test"', ""),
        ('"wrong-hunter2"', 'cert = "client.pem"', "refused the login"),
        ('{ env = "MISSING" }', 'cert = "client.pem"', "MISSING is not set"),
        ('{ env = "SECRET" }', 'cert = "stranger.pem"', "refuses our certificate"),
        ('{ env = "SECRET" }', 'cert = "client.pem", server_name = "other.test"', "another name"),
    ],
)
def test_tls_and_passwords(run, keep, sgcan, certificates, password, tls, error):
    folder = certificates
    (folder / "secret").write_text("hunter2\n")
    subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "users", "site", "hunter2"], check=True)
    files = {"cafile": "ca.pem", "certfile": "server.pem", "keyfile": "server.pem", "password_file": "users"}
    settings = "".join(f"{key} {folder / name}\n" for key, name in files.items())
    broker = keep(Broker(folder, settings + "require_certificate true"))

    def secured(password, tls, *topics):
        port = mqtt(
            broker, f', user = "site", password = {password}, tls = {{ ca = "ca.pem", {tls} }}', *topics
        )
        return run(profile(ROUTES, node=SERVER, bus=VIRTUAL, broker=port), env={"SECRET": "hunter2"})

    good, first_attempt = secured('"hunter2"', 'cert = "client.pem"', "down", "up"), secured(password, tls)
    node = first_attempt.client("node")
    good.client("node").send(A * 2000)
    wait_for(lambda: good.port("broker")["sent"] == len(A) * 2000)
    if error:
        port = first_attempt.port("broker")
        assert re.search(error, port["error"]) and (port["up"], port["received"]) == (False, 0)
    else:
        node.expect(A * 2000)
    for gateway in (good, first_attempt):
        assert (
            "hunter2"
            not in gateway.log + str(gateway.status()) + sgcan("check", "--json", gateway.profile).stdout
        )


def site(run, broker, keys, route='mode = "frames"'):
    routes = [ROUTES[0], f"broker bus {route}"]
    return run(profile(routes, node=SERVER, bus=VIRTUAL, broker=mqtt(broker, keys)))


def numbered(count):
    return b"".join(records(f"001#{n:08X}") for n in range(count))


@pytest.mark.parametrize("most", [1, 10])
@pytest.mark.parametrize("keys", [", qos = 1", ", qos = 2", ', qos = 2, protocol = "3.1.1"'])
def test_a_burst_keeps_to_the_brokers_receive_maximum(run, keep, tmp_path, keys, most):
    broker = keep(Broker(tmp_path, f"max_inflight_messages {most}"))
    heard = subscribe(broker, "up", 200)
    gateway = site(run, broker, keys + ', status = "state"', 'mode = "frames", pack_frames = 1')
    gateway.client("node").send(numbered(200))
    assert heard() == numbered(200)
    assert (gateway.drops(), gateway.port("broker")["outages"]) == ({}, 0)


@pytest.mark.parametrize("qos", [0, 2])
def test_packets_are_cut_to_the_brokers_size_between_records(run, keep, tmp_path, qos):
    broker = keep(Broker(tmp_path, "max_packet_size 512"))
    gateway, heard = site(run, broker, f", qos = {qos}"), subscribe(broker, "up", 2)
    gateway.client("node").send(numbered(50))
    assert heard() == numbered(50)
    assert re.findall(r"Received PUBLISH.*\((\d+) bytes", broker.log) == ["494", "156"]
    assert gateway.port("broker")["outages"] == 0


def test_a_modbus_message_that_is_too_long_for_the_broker_is_counted(run, keep, tmp_path):
    broker = keep(Broker(tmp_path, "max_packet_size 100"))
    gateway = run(profile('lan broker mode = "modbus-tcp"', lan=SERVER, broker=mqtt(broker)))
    gateway.client("lan").send("0001 0000 00CF 01 10 0000 0064 C8" + "00" * 200)
    gateway.wait_drops("too-long")
    assert gateway.port("broker")["outages"] == 0


@pytest.mark.parametrize("qos", [1, 2])
def test_a_message_that_the_broker_refuses_is_counted(run, keep, tmp_path, qos):
    (tmp_path / "acl").write_text("topic read down\n")
    broker = keep(Broker(tmp_path, f"acl_file {tmp_path / 'acl'}"))
    gateway = site(run, broker, f", qos = {qos}", 'mode = "frames", pack_frames = 1')
    gateway.client("node").send(A * 40)
    wait_for(lambda: gateway.drops() == {"send-failed": 40})
    wait_for(lambda: "Not authorized" in gateway.log)
    assert gateway.port("broker")["outages"] == 0


def test_the_brokers_other_limits(run, keep, tmp_path):
    broker = keep(Broker(tmp_path, "max_qos 1\nmax_keepalive 10"))
    assert "at most QoS 1" in site(run, broker, ", qos = 2").port("broker")["error"]
    gateway = site(run, broker, ", keepalive_s = 600")
    wait_for(lambda: "PINGREQ" in broker.log)
    assert gateway.port("broker")["outages"] == 0


def test_a_broker_that_retains_nothing_cannot_have_a_status(run, keep, tmp_path):
    broker = keep(Broker(tmp_path, "retain_available false"))
    assert "remove `status`" in site(run, broker, ', status = "state"').port("broker")["error"]


def test_a_site_that_is_back_before_its_keepalive_runs_out_is_online(run, keep, tmp_path):
    broker = keep(Broker(tmp_path))
    old = site(run, broker, ', status = "state", keepalive_s = 600')
    old.process.send_signal(signal.SIGSTOP)  # As after a power cut, the broker hears no close.
    try:
        site(run, broker, ', status = "state", keepalive_s = 600')
        wait_for(lambda: "already connected, closing old connection" in broker.log)
        wait_for(lambda: subscribe(broker, "state")() == b"online")
    finally:
        old.process.send_signal(signal.SIGCONT)


def test_twins_do_not_throw_each_other_out_for_ever(run, keep, tmp_path):
    broker = keep(Broker(tmp_path))
    twins = [site(run, broker, ', status = "state"') for _ in range(2)]
    wait_for(lambda: len(set(re.findall(r"connected from \S+ as (sgcan\w+)", broker.log))) > 1)
    wait_for(lambda: all(twin.port("broker")["up"] for twin in twins))


def test_online_is_said_again_once_any_older_will_is_out(run, keep, tmp_path):
    broker = keep(Broker(tmp_path))
    site(run, broker, ', status = "state", keepalive_s = 1')
    wait_for(lambda: subscribe(broker, "state")() == b"online")
    publish(broker, "state", b"offline", "--retain")
    assert subscribe(broker, "state", 2)() == b"offlineonline"


class SlowWay:
    """A relay to the broker that reads what a gateway sends at 3 kB a second, until `slow` is cleared."""

    def __init__(self, broker):
        self._listener, self.address = narrow_server()
        self.slow, self.passed = True, 0
        in_background(self._relay, broker)

    def _relay(self, broker):
        with self._listener.accept()[0] as near, connect(broker.address).handle as far:
            in_background(lambda: [near.sendall(data) for data in iter(lambda: far.recv(4096), b"")])
            while data := near.recv(300 if self.slow else 65536):
                far.sendall(data)
                self.passed += len(data)
                time.sleep(0.1 * self.slow)

    def close(self):
        self._listener.close()


@pytest.mark.parametrize("qos", [0, 1, 2])
def test_a_slow_broker_is_only_slow(run, keep, tmp_path, qos):
    broker = keep(Broker(tmp_path))
    way, flood = keep(SlowWay(broker)), numbered(30_000)
    far = run(profile(ROUTES, node=SERVER, bus=VIRTUAL, broker=mqtt(broker, "", "down", "up"))).client("node")
    gateway = site(run, way, f", qos = {qos}, keepalive_s = 2", 'mode = "frames", pack_frames = 112')
    gateway.client("node").send(flood)
    wait_for(lambda: way.passed > 30_000 or gateway.port("broker")["outages"])
    way.slow = False
    assert (gateway.drops(), gateway.port("broker")["outages"]) == ({}, 0)
    far.expect(flood)


@pytest.mark.parametrize("keys", [", keepalive_s = 1", ", qos = 1, max_age_ms = 300"])
def test_a_frozen_broker_is_found(run, keep, tmp_path, keys):
    broker = keep(Broker(tmp_path))
    gateway = site(run, broker, keys)
    broker.process.send_signal(signal.SIGSTOP)
    try:
        gateway.client("node").send(A)
        gateway.wait_up("broker", False)
    finally:
        broker.process.send_signal(signal.SIGCONT)


def test_the_documented_alert_rules(tmp_path):
    (rules,) = re.findall(
        r"```yaml\n(groups:.*?)```", (Path(__file__).parents[2] / "docs/mqtt.md").read_text(), re.S
    )
    (tmp_path / "rules.yml").write_text(rules)
    subprocess.run(["promtool", "check", "rules", tmp_path / "rules.yml"], check=True)
    assert set() < set(re.findall(r"sgcan_\w+", rules)) <= set(METRICS)
