"""Home Assistant's own MQTT integration checks the discovery messages, and evaluates their templates."""

import json
import os
from pathlib import Path

import pytest

from sgcan.modes.home_assistant import _CLASSES
from tests.e2e.test_sources import SCALE
from tests.modes.sources.site import source
from tests.modes.test_publish import ROWS, every_kind
from tools.rig import Broker, Process, client, free_port, profile, serial, wait_for

PYTHON = os.environ.get("HOME_ASSISTANT_PYTHON")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not PYTHON, reason="see home_assistant.py, and set HOME_ASSISTANT_PYTHON"),
]


def test_entities_come_follow_their_values_and_go(run, keep, slave, device, tmp_path):
    every_kind(tmp_path)
    names = {"energy_storage": "capacity", "battery": "soc", "humidity": "humidity"}
    pairs = [(kind, unit) for kind, units, _ in _CLASSES for unit in units.split()]
    with open(tmp_path / "m.csv", "a", encoding="utf-8") as file:
        for n, (kind, unit) in enumerate(pairs):
            file.write(f"\n{names.get(kind, 'x')} {n},holding,{100 + n},uint16,{unit}")
    (tmp_path / "configuration.yaml").touch()
    broker, scale, meter = keep(Broker(tmp_path)), device(), f"127.0.0.1:{free_port()}"
    home = keep(Process([PYTHON, "-P", Path(__file__).with_name("home_assistant.py"), tmp_path, broker.port]))
    slave(f"tcp://{meter}", "--map", tmp_path / "m.csv")
    ports = {"line": serial(scale), "far": client(meter)}
    ports["broker"] = f'type = "mqtt", connect = "{broker.address}", publish = "site", status = "site/status"'
    routes = [
        f'broker {name} mode = "publish", home_assistant = true, period_ms = 200'
        for name in ("scale", "meter")
    ]
    sources = SCALE + source("meter", "far", "modbus", 'map = "m.csv"')
    gateway = run(profile(routes, sources, **ports))

    def states():
        lines = [line for line in home.log.split("\n")[:-1] if line.startswith("states ")]
        return json.loads(lines[-1].removeprefix("states ")) if lines else {}

    def unavailable():
        return {name for name, each in states().items() if each["state"] in ("unavailable", "unknown")}

    wait_for(lambda: len(states()) == len(ROWS) + len(pairs) + 3 and unavailable() == {"scale weight"})
    found = states()
    assert (found["meter Alarm"]["state"], found["meter Import"]["state_class"]) == (
        "off",
        "total_increasing",
    )
    classes = [
        found[f"meter {names.get(kind, 'x')} {n}"]["device_class"] for n, (kind, _) in enumerate(pairs)
    ]
    assert classes == [kind for kind, _ in pairs]
    scale.send(b"W 12.345\n")
    wait_for(lambda: states()["scale weight"]["state"] == "12.345")
    scale.send(b"OL\n")
    wait_for(lambda: states()["scale weight"]["state"] == "unavailable")
    assert gateway.reload(profile(routes[1:], sources, **ports))
    wait_for(lambda: "scale weight" not in states())
    gateway.close()
    wait_for(lambda: unavailable() == set(states()))
    assert [line for line in home.log.splitlines() if line.startswith(("WARNING", "ERROR"))] == []
