"""Sources: how soon a line of text can be read as a register, and many polled units published on MQTT."""

import json
import os
import random
import struct
import subprocess
import time

from sgcan.wire.modbus import mbap, rtu
from tools import rig
from tools.bench import latency

SCALE = 'sources.scale = { port = "line", protocol = "text", patterns = ["ST,GS,{weight}kg"] }'
WEIGHT = (
    'lan scale mode = "registers", read = [{ address = 0, signal = "weight", type = "int32", scale = 0.001 }]'
)
ROWS = 100  # Of each unit: floats and scaled numbers in turn, which take two requests.


def line_to_register(stage):
    """From writing a line's last byte to having read its new weight over Modbus TCP, after 3 ms of rest."""
    scale = stage.device()
    master = stage.run(rig.profile(WEIGHT, SCALE, lan=rig.SERVER, line=rig.serial(scale))).client("lan")
    asked, rounds, times = mbap.wrap(1, bytes.fromhex("01 03 0000 0002")), stage.many(3000), []
    for grams in range(1, rounds + 1):
        scale.send(b"ST,GS,+%8.3fkg" % (grams / 1000))
        latency.spin(time.perf_counter() + 0.003)
        began = time.perf_counter()
        os.write(scale.fd, b"\r")
        while True:
            os.write(master.fd, asked)
            if os.read(master.fd, 4096)[7:] == struct.pack(">BBi", 3, 4, grams):
                break
        times.append(time.perf_counter() - began)
    return latency.summary(times[rounds // 10 :])


def polled_and_published(stage):
    """Units on one line, each with a map of its own and announced to Home Assistant. Every value is new."""
    if not os.path.exists("/usr/sbin/mosquitto"):
        return "Mosquitto is not installed"
    return {f"{units * ROWS} signals": _published(stage, units) for units in (10, 100)}


def _published(stage, units):
    broker, line = stage.keep(rig.Broker(stage.folder, "log_dest stderr")), stage.device()
    rows = (
        f"f{n},holding,{3 * n},float32,,V\ni{n},holding,{3 * n + 2},uint16,0.1,A\n" for n in range(ROWS // 2)
    )
    text, sources, routes = "name,table,address,type,scale,unit\n" + "".join(rows), [], []
    for unit in range(1, units + 1):
        (path := stage.path(".csv")).write_text(f"{text}# Unit {unit}\n")
        sources.append(
            f'sources.u{unit} = {{ port = "line", protocol = "modbus", unit = {unit}, map = "{path}" }}'
        )
        routes.append(f'broker u{unit} mode = "publish", home_assistant = true')
    given = {unit: [] for unit in range(1, units + 1)}
    rig.in_background(_answer, line, given)
    ports = {
        "line": rig.serial(line, 3_000_000),
        "broker": f'type = "mqtt", connect = "{broker.address}", publish = "p"',
    }
    began = time.perf_counter()
    gateway = stage.run(rig.profile(routes, "\n".join(sources), **ports))
    start_s = time.perf_counter() - began
    time.sleep(5)  # For the discovery messages, and the first polls.
    seconds, cpu, began = stage.many(30), gateway.cpu_seconds(), time.perf_counter()
    command = ["mosquitto_sub", "-p", str(broker.port), "-t", "p/#", "-v", "-C", str(seconds * units)]
    messages = subprocess.run(
        command, capture_output=True, check=True, timeout=2 * seconds
    ).stdout.splitlines()
    took = time.perf_counter() - began
    share = (gateway.cpu_seconds() - cpu) / took
    for topic, payload in (message.split(b" ", 1) for message in messages):
        values = [*json.loads(payload)["values"].values()]
        assert len(values) == ROWS and None not in values, "a value is missing"
        assert set(values[1::2]) <= set(given[int(topic.removeprefix(b"p/u"))]), "a value is wrong"
    return {
        "signals_a_second": round(len(messages) * ROWS / took),
        "cpu_percent": round(100 * share, 1),
        "rss_mb": round(gateway.usage.memory_info().rss / 1e6),
        "start_s": round(start_s, 1),
        "drops": gateway.drops().total(),
    }


def _answer(line, given):
    """Plays the units. `given` gets each one's scaled numbers."""
    chance = random.Random(0)
    while True:
        unit, _, first, count = struct.unpack(">BBHH", line.take(8, timeout=120)[:6])
        given[unit].append((number := chance.randrange(60000)) / 10)
        registers = b"".join(struct.pack(">fH", chance.uniform(200, 250), number) for _ in range(ROWS // 2))
        line.send(rtu.add_crc(bytes((unit, 3, 2 * count)) + registers[2 * first : 2 * (first + count)]))
