"""Sources between other people's programs: a libmodbus slave, mbpoll and Mosquitto."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.e2e.test_sources import SCALE, on_loopback
from tests.modes.sources.site import registers, source
from tests.privileged.test_modbus_masters import mbpoll
from tests.privileged.test_mqtt import publish, subscribe, tool
from tools.rig import SERVER, VIRTUAL, Broker, Process, client, free_port, profile, pty, serial, wait_for

MAP = "name,table,address,type,unit\nHeat,holding,16,float32,C\nCount,input,3,uint16,\nRelay,coils,0,,\n"


def retained(broker):
    """The discovery messages, by the name of their signal."""
    command = tool("sub", broker, "homeassistant/#", "--retained-only", "-t", "end", "-W", "30")
    before = broker.log.count("Sending SUBACK")
    process = subprocess.Popen(command, stdout=subprocess.PIPE)
    wait_for(lambda: broker.log.count("Sending SUBACK") > before)
    publish(broker, "end", b"end")  # The first message that is not retained ends it.
    return {config["name"]: config for config in map(json.loads, process.communicate()[0].splitlines())}


@pytest.mark.parametrize("carrier", ["tcp", "rtu", "can"])
def test_a_libmodbus_slave_is_polled_beside_mbpoll_and_served_to_it(run, keep, tmp_path, carrier):
    (tmp_path / "m.csv").write_text(MAP)
    far = free_port() if carrier == "tcp" else tmp_path / "far"
    ports = {
        "lan": SERVER,
        "far": client(f"127.0.0.1:{far}") if carrier == "tcp" else pty(far),
        "bus": VIRTUAL,
    }
    port = "bus" if carrier == "can" else "far"
    read = ['address = 0, signal = "Heat", scale = 0.1', 'address = 2, signal = "Count"']
    routes = [
        registers("meter", [*read, 'address = 0, signal = "Count", table = "discrete"'], keys=", gaps = 0")
    ]
    routes += [
        f'lan {port} mode = "modbus-gateway", units = "1", slave_protocol = "{carrier.replace("can", "rtu")}"'
    ]
    routes += ['far bus mode = "modbus"'] * (carrier == "can")
    gateway = run(
        profile(
            routes,
            source("meter", port, "modbus", 'map = "m.csv", period_ms = 10, stale_ms = 30000'),
            **ports,
        )
    )
    keep(
        Process(
            [
                sys.executable,
                Path(__file__).with_name("libmodbus_server.py"),
                carrier.replace("can", "rtu"),
                far,
            ]
        )
    )
    wait_for(lambda: all(entry["state"] == "ok" for entry in gateway.route("lan-meter")["entries"]))
    host, number = gateway.port("lan")["place"].split(":")
    for at in range(10):
        assert mbpoll("-p", number, "-a", 1, "-t", 3, "-r", at, host) == [7 * at]
        assert mbpoll("-p", number, "-a", 10, "-r", 0, "-c", 4, host) == [250, 0, 21, 0]
    assert mbpoll("-p", number, "-a", 10, "-t", 1, "-r", 0, "-c", 2, host) == [1, 0]


@pytest.mark.parametrize("keys", ["", 'qos = 2\nprotocol = "3.1.1"\n', "qos = 2\n"])
def test_the_home_assistant_preset_announces_publishes_and_withdraws(run, keep, slave, tmp_path, keys):
    broker = keep(Broker(tmp_path))
    text = on_loopback("home-assistant", tmp_path / "a").replace("127.0.0.1:1883", broker.address)
    text = text.replace("status =", f"{keys}status =") + "period_ms = 50\n"
    run(profile('a b mode = "raw"', a=pty(tmp_path / "a"), b=pty(tmp_path / "b")))  # The cable.
    slave(tmp_path / "b", "--map", Path(__file__).parents[2] / "profiles" / "meter.csv")
    gateway = run(text)
    wait_for(
        lambda: json.loads(subscribe(broker, "sgcan/home/meter")())["values"]["Import energy"] == 1234.56
    )
    wait_for(lambda: len(retained(broker)) == 5)
    assert retained(broker)["Power"]["device_class"] == "power"
    assert gateway.reload(text + 'signals = ["Power", "Voltage"]')
    wait_for(lambda: retained(broker).keys() == {"Power", "Voltage"})
    assert gateway.reload(text.replace("status =", "keepalive_s = 9\nstatus =") + 'signals = ["Power"]')
    wait_for(lambda: retained(broker).keys() == {"Power"})
    assert gateway.reload(text.replace("status =", "enabled = false\nstatus ="))
    assert retained(broker) == {}


def test_what_a_reload_removes_while_the_broker_is_away_is_withdrawn_later(run, keep, device, tmp_path):
    settings = f"persistence true\npersistence_location {tmp_path}/"
    broker, route = keep(Broker(tmp_path, settings)), 'broker scale mode = "publish", home_assistant = true'
    ports = {
        "broker": f'type = "mqtt", connect = "{broker.address}", publish = "p"',
        "line": serial(device()),
    }
    gateway = run(profile(route, SCALE, **ports))
    wait_for(lambda: retained(broker).keys() == {"weight"})
    broker.close()
    gateway.wait_up("broker", False)
    assert gateway.reload(profile(route, SCALE.replace("weight", "mass"), **ports))
    broker = keep(Broker(tmp_path, settings, port=broker.port))
    wait_for(lambda: retained(broker).keys() == {"mass"})
    assert (tmp_path / "mosquitto.db").exists()
