"""Round trips, interleaved request by request with the C gateways."""

import os
import random
import shutil
import statistics
import subprocess
import sys
import time
from functools import partial, wraps

from sgcan.wire.modbus import mbap, rtu
from sgcan.wire.serial.silence import t35
from tools import rig

REQUEST, REPLY = bytes.fromhex("01 03 0000 000A"), bytes.fromhex("01 03 14") + bytes(range(20))
PLAIN = (rtu.add_crc(REQUEST), rtu.add_crc(REQUEST), rtu.add_crc(REPLY), rtu.add_crc(REPLY))
MODBUS = (mbap.wrap(1, REQUEST), rtu.add_crc(REQUEST), rtu.add_crc(REPLY), mbap.wrap(1, REPLY))
WRITE = bytes.fromhex("01 06 0000 000A")  # Its reply repeats it.
MODBUS_WRITE = (mbap.wrap(1, WRITE), rtu.add_crc(WRITE), rtu.add_crc(WRITE), mbap.wrap(1, WRITE))
TO_A_LINE = 'lan line mode = "modbus-tcp"'
ACROSS_CAN = ['lan bus mode = "modbus-tcp"', 'line bus mode = "modbus"']


def _read(fd, wanted):
    data = os.read(fd, 4096)
    while len(data) < len(wanted):
        data += os.read(fd, 4096)
    assert data == wanted, data.hex(" ")


def trip(client, line, exchange):
    sent, on_line, answer, back = exchange
    began = time.perf_counter()
    os.write(client.fd, sent)
    _read(line.fd, on_line)
    os.write(line.fd, answer)
    _read(client.fd, back)
    return time.perf_counter() - began


def spin(until):
    while time.perf_counter() < until:
        pass


def summary(times):
    marks = statistics.quantiles(times, n=100)
    return {"median_us": round(marks[49] * 1e6, 1), "p99_us": round(marks[98] * 1e6, 1)}


def interleaved(peers, rounds, pause=0.0):
    times = {name: [] for name in peers}
    chance = random.Random(0)
    for _ in range(rounds):
        for name in chance.sample(list(peers), len(peers)):
            spin(time.perf_counter() + pause)
            times[name].append(trip(*peers[name]))
    found = {name: summary(series[rounds // 10 :]) for name, series in times.items()}
    for reference in {"ser2net", "mbusd", "baseline"} & set(found):
        for figures in found.values():
            figures[f"to_{reference}"] = round(figures["median_us"] / found[reference]["median_us"], 3)
    return found


def c_peer(stage, name):
    """None unless it is on PATH."""
    program = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if not program:
        return None
    line, port = stage.device(), rig.free_port()
    settings = stage.folder / f"ser2net{port}.yaml"
    settings.write_text(
        f"connection: &bench\n  accepter: tcp(nodelay),127.0.0.1,{port}\n"
        f"  connector: serialdev,{line.path},115200n81,local\n  options:\n    chardelay: false\n"
    )
    arguments = {
        "ser2net": ["-n", "-u", "-c", settings],
        "socat": [f"TCP-LISTEN:{port},bind=127.0.0.1,nodelay", f"{line.path},raw,echo=0,b115200"],
        "mbusd": ["-d", "-p", line.path, "-s", 115200, "-A", "127.0.0.1", "-P", port, "-R", 1],
    }[name]
    process = stage.keep(rig.Process([program, *arguments], ready=None))
    rig.wait_for(lambda: any(c.status == "LISTEN" for c in process.usage.net_connections()))
    client = stage.keep(rig.connect(f"127.0.0.1:{port}"))
    time.sleep(0.3)  # They open the line only now.
    return client, line, MODBUS if name == "mbusd" else PLAIN


def with_peers(stage, ours, *names):
    """`ours(program)` for this sgcan and any baseline, and the C gateways of those names."""
    peers = {name: ours(program) for name, program in stage.programs.items()}
    return peers | {name: peer for name in names if (peer := c_peer(stage, name))}


def to_a_serial_port(stage, routes, exchange, program, **ports):
    line = stage.device()
    gateway = stage.run(rig.profile(routes, lan=rig.SERVER, **ports, line=rig.serial(line)), program=program)
    return gateway.client("lan"), line, exchange


def serial_round_trip(stage, rounds=20_000, pause=0.0):
    ours = partial(to_a_serial_port, stage, 'lan line mode = "raw"', PLAIN)
    return interleaved(with_peers(stage, ours, "ser2net", "socat"), stage.many(rounds), pause)


def serial_round_trip_rested(stage):
    """With 2 ms of rest before each request, as a real poller has. Every peer then starts cold."""
    return serial_round_trip(stage, rounds=4000, pause=0.002)


def across_can(stage, program, extra_routes=(), **extra_ports):
    symlink = stage.path("slave")
    ports = {"lan": rig.SERVER, "bus": rig.VIRTUAL, "line": rig.pty(symlink)} | extra_ports
    gateway = stage.run(rig.profile([*ACROSS_CAN, *extra_routes], **ports), program=program)
    return gateway, (gateway.client("lan"), stage.keep(rig.open_line(symlink)), MODBUS)


def modbus_round_trip(stage):
    """To a `pty` port, where a reply shows that the line is free. mbusd would pause for 1 ms after each."""
    peers = with_peers(stage, lambda program: across_can(stage, program)[1], "ser2net")
    return interleaved(peers, stage.many(20_000))


def modbus_gateways(stage, *names):
    peers = with_peers(stage, partial(to_a_serial_port, stage, TO_A_LINE, MODBUS), *names)
    for name, program in stage.programs.items():
        peers[f"{name} across CAN"] = to_a_serial_port(stage, ACROSS_CAN, MODBUS, program, bus=rig.VIRTUAL)
    return peers


def modbus_round_trip_rested(stage):
    """To a `serial` port, which keeps t3.5 after each frame. So every peer rests 3 ms before each request."""
    peers = modbus_gateways(stage, "ser2net", "mbusd")
    return interleaved(peers, stage.many(3000), pause=0.003)


def modbus_write_rested(stage):
    """The same for function 6, once a read has shown that the line has no echo."""
    gateways = modbus_gateways(stage, "mbusd")
    for gateway in gateways.values():
        trip(*gateway)
    peers = {name: (*ends, MODBUS_WRITE) for name, (*ends, _) in gateways.items()}
    return interleaved(peers, stage.many(3000), pause=0.003)


FLOOD = """
import sys, threading
from tools import rig
source, sink = map(rig.connect, sys.argv[1:])
threading.Thread(target=lambda: all(iter(sink.some, b"")), daemon=True).start()
while True:
    source.send(rig.records("123#0102030405060708") * 5000)
"""


def for_each_program(measure):
    """For a benchmark that cannot be interleaved. A baseline runs afterwards, and is reported within."""

    @wraps(measure)
    def both(stage):
        found = measure(stage, stage.programs["sgcan"])
        if "baseline" in stage.programs:
            found["baseline"] = measure(stage, stage.programs["baseline"])
        return found

    return both


@for_each_program
def modbus_beside_a_flood(stage, program):
    routes = ['a other mode = "frames"', 'b other mode = "frames"']
    gateway, peer = across_can(
        stage, program, routes, a=rig.SERVER, b=rig.SERVER, other=rig.VIRTUAL.replace("bus", "other")
    )
    found = {"quiet": summary([trip(*peer) for _ in range(stage.many(3000))])}
    with subprocess.Popen([sys.executable, "-c", FLOOD, *(gateway.port(n)["place"] for n in "ab")]) as flood:
        before, began = rig.wait_for(lambda: gateway.port("other")["sent"]), time.perf_counter()
        found["flooded"] = summary([trip(*peer) for _ in range(stage.many(3000))])
        found["flood_frames_a_second"] = round(
            (gateway.port("other")["sent"] - before) / (time.perf_counter() - began)
        )
        flood.kill()
    return found


@for_each_program
def modbus_on_a_paced_line(stage, program):
    """The slave answers when a real line would have carried the request, t3.5 and the reply."""
    found = {}
    for baudrate in (9600, 115200):
        line, char = stage.device(), 10 / baudrate
        gateway = stage.run(
            rig.profile(ACROSS_CAN, lan=rig.SERVER, bus=rig.VIRTUAL, line=rig.serial(line, baudrate)),
            program=program,
        )
        client, (sent, on_line, answer, back) = gateway.client("lan"), MODBUS
        busy = len(on_line + answer) * char + t35(char)
        count, began, replied = stage.many(round(5 / busy)), time.perf_counter(), 0.0
        for _ in range(count):
            client.send(sent)
            _read(line.fd, on_line)
            assert time.perf_counter() - replied >= t35(char), "the gateway did not keep t3.5"
            spin(time.perf_counter() + busy)
            replied = time.perf_counter()
            line.send(answer)
            _read(client.fd, back)
        rate = count / (time.perf_counter() - began)
        found[baudrate] = {
            "a_second": round(rate, 1),
            "percent": round(100 * rate * (busy + t35(char)), 1),
        }
    return found
