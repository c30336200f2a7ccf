"""Sources in whole gateways: the presets, reloads, standstills and `sgcan signals`."""

import datetime
import json

import cantools
import pytest
from pymodbus.client import ModbusTcpClient

from sgcan.profile import shipped, values
from sgcan.wire.can.frame import Frame
from tests.e2e.test_standstill import stopped
from tests.modes.sources.site import source
from tools.rig import SERVER, VIRTUAL, client, free_port, profile, pty, records, serial, wait_for

NODE = """
[ports.node]
type = "tcp-server"
listen = "127.0.0.1:0"
[routes.node]
between = ["node", "bus"]
mode = "frames"
"""
SCALE = source("scale", "line", "text", 'patterns = ["W {weight}"], stale_ms = 60000')


def on_loopback(preset, device):
    text = shipped.presets()[preset].replace("0.0.0.0:502", "127.0.0.1:0").replace("socketcan", "virtual")
    return text.replace("/dev/ttyUSB0", str(device))


def shown(sgcan, *arguments, status=0):
    return json.loads(sgcan("signals", "--once", "--json", *arguments, status=status).stdout)


def next_values(reader, wanted):
    """Reads lines until one has these values."""
    wait_for(lambda: json.loads(reader.until(b"\n"))["values"] == wanted)


def test_the_scale_preset_gives_a_plc_the_weight_until_an_overload(run, device, keep, sgcan):
    scale = device()
    text = on_loopback("scale-plc", scale.path).replace("# poll", "poll").replace("= 500", "= 20000")
    gateway = run(text)
    host, port = values.address(gateway.port("lan")["place"])
    plc = keep(ModbusTcpClient(host, port=port, timeout=20))
    scale.expect(b"P\r\n")
    scale.send(b"ST,GS,-  450.38kg\r\n")
    wait_for(lambda: plc.read_holding_registers(0, count=2).registers == [0xFFF9, 0x20B4])
    assert "scale    weight   -450.38 kg" in sgcan("signals", gateway.profile, "--once").stdout
    scale.send(b"OL,GS,\x1b[2J\r\n")
    wait_for(lambda: plc.read_holding_registers(0, count=2).exception_code == 0x0B)
    assert plc.read_holding_registers(10).registers == [0xFFFF]
    for command, status in ((["signals", "--once"], 1), (["status"], 0)):
        said = sgcan(*command, status=status).stdout
        assert "no-match" in said and "s ago: OL,GS,\\x1B[2J" in said


def test_the_inverter_preset_sends_what_cantools_decodes_and_stops_with_the_battery(
    run, slave, tmp_path, sgcan
):
    text = on_loopback("battery-inverter", tmp_path / "a").replace("period_ms = 1000", "period_ms = 200")
    run(profile('a b mode = "raw"', a=pty(tmp_path / "a"), b=pty(tmp_path / "b")))  # The cable.
    battery = slave(tmp_path / "b", "--map", shipped.files()["preset:bms.csv"])
    gateway = run(text + NODE)
    node, database = (
        gateway.client("node"),
        cantools.database.load_file(shipped.files()["preset:inverter.dbc"]),
    )
    frames = {frame.id: frame for frame in map(Frame.parse, node.frames(4))}
    assert str(frames[0x610]) == "610#3802F401E8030100"
    state = database.decode_message(0x611, frames[0x611].data)
    assert [state[name] for name in ("Volts", "Amps", "Charge")] == pytest.approx([52.8, -12.5, 76])
    battery.close()
    wait_for(lambda: all(each["state"] != "ok" for each in gateway.route("inverter")["messages"]))
    sent, skipped = gateway.port("bus")["sent"], gateway.drops()["no-value"]
    gateway.wait_drops("no-value", skipped + 4)
    assert gateway.port("bus")["sent"] == sent
    assert "Limits is not sent, since charge_limit has no value" in sgcan("status", gateway.profile).stdout


def test_a_reload_keeps_the_values_of_a_source_that_it_does_not_change(run, device):
    scale, route = device(), 'lan scale mode = "publish", period_ms = {}'
    ports = {"lan": SERVER, "line": serial(scale)}
    gateway = run(profile(route.format(20), SCALE, **ports))
    reader = gateway.client("lan")
    scale.send(b"W 1.5\n")
    next_values(reader, {"weight": 1.5})
    made_at = datetime.datetime.fromisoformat(json.loads(reader.until(b"\n"))["time"])
    assert abs(datetime.datetime.now(datetime.UTC) - made_at) < datetime.timedelta(minutes=1)
    assert gateway.reload(profile(route.format(10) + ', signals = "weight"', SCALE, **ports))
    reader = gateway.client("lan")
    assert json.loads(reader.until(b"\n"))["values"] == {"weight": 1.5}
    assert gateway.reload(profile(route.format(10), SCALE.replace("weight", "mass"), **ports))
    next_values(reader, {"mass": None})
    reader.send(b"W 9\n")
    gateway.wait_drops("one-way")
    scale.send(b"W 2\n")
    next_values(reader, {"mass": 2})
    scale.unplug()
    next_values(reader, {"mass": None})


BARE = SCALE.replace("W ", "")


@pytest.mark.parametrize("others", [0, 1])
def test_a_serial_server_that_connects_inside_a_line_gives_no_value(run, sgcan, others):
    gateway = run(profile((), BARE, line=f"{SERVER}, latency_ms = 10000"))
    *_, server = [gateway.client("line") for _ in range(others + 1)]
    server.send(b"345\r\n")
    wait_for(lambda: gateway.status()["sources"]["scale"]["drops"] == {"incomplete": 1})
    server.send(b"12.345\r\n")
    wait_for(lambda: gateway.port("line")["received"] == 13)
    assert shown(sgcan)["scale"]["signals"][0]["value"] == 12.345


def test_a_reload_inside_a_line_gives_no_value(run, device):
    scale = device()
    line = f"{serial(scale)}, latency_ms = 1500"
    gateway = run(profile((), BARE, line=line))
    gateway.wait_up("line")
    scale.send(b"12.")
    wait_for(lambda: gateway.port("line")["received"])
    assert gateway.reload(profile((), BARE.replace("60000", "50000"), line=line))
    scale.send(b"345\r\n")
    wait_for(lambda: gateway.status()["sources"]["scale"]["drops"] == {"incomplete": 1})


def test_a_line_that_waited_out_a_standstill_is_stale(run, device, sgcan):
    scale = device()
    gateway = run(profile((), SCALE.replace("60000", "400"), line=serial(scale)))
    with stopped(gateway):
        scale.send(b"W 1\n")
    wait_for(lambda: gateway.port("line")["received"])
    (row,) = shown(sgcan, status=1)["scale"]["signals"]
    assert row["state"] == "stale" and row["age_ms"] > 400


def test_a_source_and_its_routes_are_one_node(run, sgcan):
    pack = source("pack", "bus", "can", 'dbc = "preset:inverter.dbc", stale_ms = 60000')
    signals = ", ".join(
        f'{name} = "Limits.{name}"' for name in ("ChargeVolts", "ChargeAmps", "DischargeAmps")
    )
    send = f'message = "Limits", period_ms = 10, signals = {{ {signals} }}, constants = {{ Modules = 2 }}'
    routes = [
        f'bus pack mode = "cyclic", dbc = "preset:inverter.dbc", send = [{{ {send} }}]',
        'node bus mode = "frames"',
    ]
    node = run(profile(routes, pack, bus=VIRTUAL, node=SERVER)).client("node")
    node.send(records("610#3802F401E8030100"))
    assert node.frames(3) == ["610#3802F401E8030200"] * 3
    rows = {row["name"]: row for row in shown(sgcan, status=1)["pack"]["signals"]}
    assert (rows["Limits.Modules"]["value"], rows["State.Volts"]["state"]) == (1, "never-heard")


def test_a_route_writes_to_a_named_bus_and_polls_over_tcp_with_a_delay(run, slave, keep, sgcan):
    meter = f"127.0.0.1:{free_port()}"
    slave(f"tcp://{meter}", "--map", shipped.files()["preset:meter.csv"])
    text = source(
        "meter", "far", "modbus", 'map = "preset:meter.csv", connect_delay_ms = 100, stale_ms = 60000'
    )
    text += source("ecu", "bus", "can", "j1939 = true, j1939_address = 0xF9")
    routes = ['lan ecu mode = "registers", write = [{ address = 0, can_id = 0x18FF00F9, length = 2 }]']
    routes += [
        'lan meter mode = "registers", unit = 2, read = [{ address = 0, signal = "Voltage", scale = 0.1 }]'
    ]
    gateway = run(
        profile(
            [*routes, 'node bus mode = "frames"'],
            text,
            lan=SERVER,
            bus=VIRTUAL,
            node=SERVER,
            far=client(meter),
        )
    )
    wait_for(lambda: gateway.status()["sources"]["ecu"]["j1939"]["state"] == "claimed")
    host, port = values.address(gateway.port("lan")["place"])
    plc, node = keep(ModbusTcpClient(host, port=port, timeout=20)), gateway.client("node")
    wait_for(lambda: plc.read_holding_registers(0, device_id=2).registers == [2305])
    assert not plc.write_register(0, 0x1234).isError() and node.frames(1) == ["18FF00F9#1234"]
    assert "another node" not in gateway.log and gateway.status()["sources"]["meter"]["units"]["1"]["ok"]


def test_signals_opens_only_the_sources_if_no_gateway_runs(sgcan, device, every, tmp_path):
    scale, path = device(), tmp_path / "p.toml"
    path.write_text(
        profile('out scale mode = "publish"', SCALE, line=serial(scale), out=pty(tmp_path / "no" / "out"))
    )
    every(0.05, lambda _: scale.send(b"W 7\n"))
    found = shown(sgcan, path)["scale"]
    assert (found["signals"][0]["value"], found["port_error"]) == (7, "")
    assert "there is no source x" in sgcan("signals", path, "--only", "x", status=2).stderr
    assert "name a profile" in sgcan("signals", status=2).stderr
    path.write_text(profile((), SCALE, line=serial(tmp_path / "none")))
    assert "port line is down" in sgcan("signals", path, "--once", status=1).stdout
