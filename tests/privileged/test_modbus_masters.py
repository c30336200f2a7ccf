import json
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import minimalmodbus
import pytest
from pymodbus.client import ModbusTcpClient

from tools.rig import SERVER, VIRTUAL, profile, pty, records, slcan, wait_for


def mbpoll(*arguments):
    done = subprocess.run(
        ["mbpoll", "-1", "-0", "-o", "10", *map(str, arguments)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return [int(value) for value in re.findall(r"^\[\d+\]:\s+(\d+)", done.stdout, re.MULTILINE)]


@pytest.fixture
def site(run, slave, tmp_path):
    routes = ['near bus mode = "modbus"', 'far bus mode = "modbus"', 'lan bus mode = "modbus-tcp"']

    def start(route):
        gateway = run(
            profile(
                [routes[1], routes[route]],
                near=pty(tmp_path / "near"),
                far=pty(tmp_path / "far"),
                lan=SERVER,
                bus=VIRTUAL,
            )
        )
        slave(tmp_path / "far", "--units", 7)
        return gateway

    return start


def test_mbpoll_as_rtu_master(site, tmp_path):
    site(0)
    line = ["-m", "rtu", "-b", 115200, "-P", "none", "-a", 7]
    mbpoll(*line, "-r", 10, tmp_path / "near", *range(123))
    assert mbpoll(*line, "-r", 10, "-c", 123, tmp_path / "near") == list(range(123))


def test_mbpoll_over_tcp_with_125_registers(site):
    host, port = site(2).port("lan")["place"].split(":")
    assert mbpoll("-m", "tcp", "-p", port, "-a", 7, "-t", 3, "-r", 0, "-c", 125, host) == list(
        range(7000, 7125)
    )


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_ten_thousand_round_trips_across_two_gateways(run, sgcan, slave, tmp_path):
    run(profile('a b mode = "raw"', a=pty(tmp_path / "a"), b=pty(tmp_path / "b")))  # The cable.
    for name, adapter in (("near", "a"), ("far", "b")):
        run(profile('line bus mode = "modbus"', line=pty(tmp_path / name), bus=slcan(tmp_path / adapter)))
    slave(tmp_path / "far", "--units", "1-3")
    done = sgcan("master", tmp_path / "near", "test", "--write", "--units", "1-3", "-n", 10_000, "--json")
    report = json.loads(done.stdout)
    assert (report["round_trips"], report["errors"]) == (10_000, 0)


def test_mbpoll_minimalmodbus_and_pymodbus_all_at_once(run, slave, tmp_path):
    """Every read is 60 registers of unit 1, so that any reply would fit any request."""
    timing = "timeout_ms = 10000, max_age_ms = 20000"
    routes = [
        'far bus mode = "modbus"',
        f'lan bus mode = "modbus-tcp", {timing}',
        f'scada bus mode = "modbus-tcp", read_only = true, {timing}',
        'plc bus mode = "modbus"',
        f'hmi bus mode = "modbus-gateway", {timing}',
        f'old bus mode = "modbus-gateway", master_protocol = "ascii", {timing}',
    ]
    lines = {name: pty(tmp_path / name) for name in ("far", "plc", "hmi", "old")}
    gateway = run(profile(routes, lan=SERVER, scada=SERVER, bus=VIRTUAL, **lines))
    slave(tmp_path / "far")
    (host, lan), (_, scada) = (gateway.port(name)["place"].split(":") for name in ("lan", "scada"))

    def instrument(name, mode):
        master = minimalmodbus.Instrument(str(tmp_path / name), 1, mode)
        master.serial.timeout = 20
        return lambda start: master.read_registers(start, 60, functioncode=4)

    def by_mbpoll(*where):
        return lambda start: mbpoll("-a", 1, "-t", 3, "-r", start, "-c", 60, *where)

    with ModbusTcpClient(host, port=int(scada), timeout=20) as client, ThreadPoolExecutor(5) as pool:
        readers = [
            instrument("plc", "rtu"),
            instrument("old", "ascii"),
            by_mbpoll("-m", "rtu", "-b", 115200, "-P", "none", tmp_path / "hmi"),
            by_mbpoll("-m", "tcp", "-p", lan, host),
            lambda start: client.read_input_registers(start, count=60, device_id=1).registers,
        ]
        readers[0](0)  # Until a line's master has spoken, it is sent the others' requests.
        starts = [range(300 * n, 300 * n + 200) for n in range(len(readers))]
        found = list(pool.map(lambda read, own: [read(start) for start in own], readers, starts))
    assert found == [[list(range(1000 + start, 1060 + start)) for start in own] for own in starts]


@pytest.mark.parametrize("over", ["tcp", "rtu"])
def test_mbpoll_reads_signals_and_writes_a_frame(run, keep, tmp_path, over):
    route = """masters bus mode = "registers", unit = 10, dbc = "preset:pack.dbc", stale_ms = 60000, read = [
        { address = 0, signal = "Pack.Voltage", scale = 0.1 },
        { address = 1, signal = "Pack.Current", type = "float32" },
        { address = 3, signal = "Pack.Current", type = "float32", word_order = "little" },
    ], write = [{ address = 100, can_id = 0x201 }]"""
    masters = SERVER if over == "tcp" else pty(tmp_path / "plc")
    gateway = run(profile([route, 'node bus mode = "frames"'], masters=masters, node=SERVER, bus=VIRTUAL))
    node, address = keep(gateway.client("node")), gateway.port("masters")["place"]
    target = (
        ["-p", address.partition(":")[2], "127.0.0.1"]
        if over == "tcp"
        else ["-m", "rtu", "-P", "none", tmp_path / "plc"]
    )
    with pytest.raises(AssertionError, match="Target device failed to respond"):
        mbpoll("-a", 10, "-r", 0, *target)
    node.send(records("180#460FFA0000000000"))
    wait_for(lambda: gateway.port("bus")["sent"])
    assert mbpoll("-a", 10, "-r", 0, *target) == mbpoll("-a", 10, "-t", 3, "-r", 0, *target) == [3910]
    assert mbpoll("-a", 10, "-t", "4:float", "-B", "-r", 1, *target) == [25]
    assert mbpoll("-a", 10, "-t", "4:float", "-r", 3, *target) == [25]
    with pytest.raises(AssertionError, match="Illegal data address"):
        mbpoll("-a", 10, "-r", 100, *target, 9, 9)
    mbpoll("-a", 10, "-r", 100, *target, 1, 2, 3, 4)
    assert node.frames(1) == ["201#0001000200030004"]
