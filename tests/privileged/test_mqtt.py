import json
import re
import signal
import subprocess
from pathlib import Path

import pytest

from sgcan.manage.console.metrics import METRICS
from tools.rig import SERVER, VIRTUAL, Broker, profile, pty, records, wait_for

ROUTES = ['node bus mode = "frames"', 'broker bus mode = "frames"']
A, B = records("001#AA"), records("002#BB")


def mqtt(broker, keys="", up="up", down="down"):
    return f'type = "mqtt", connect = "{broker.place}", publish = "{up}", subscribe = "{down}"{keys}'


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
        ('{ env = "SECRET" }', 'cert = "stranger.pem"', "TLS|certificate"),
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

    def site(password, tls, *topics):
        port = mqtt(
            broker, f', user = "site", password = {password}, tls = {{ ca = "ca.pem", {tls} }}', *topics
        )
        return run(profile(ROUTES, node=SERVER, bus=VIRTUAL, broker=port), env={"SECRET": "hunter2"})

    good, first_attempt = site('"hunter2"', 'cert = "client.pem"', "down", "up"), site(password, tls)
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


def test_the_documented_alert_rules(tmp_path):
    (rules,) = re.findall(
        r"```yaml\n(groups:.*?)```", (Path(__file__).parents[2] / "docs/mqtt.md").read_text(), re.S
    )
    (tmp_path / "rules.yml").write_text(rules)
    subprocess.run(["promtool", "check", "rules", tmp_path / "rules.yml"], check=True)
    assert set() < set(re.findall(r"sgcan_\w+", rules)) <= set(METRICS)
