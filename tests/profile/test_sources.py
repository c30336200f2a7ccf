import json
import tomllib
from pathlib import Path

import pytest

from sgcan import ProfileError, parse_profile
from sgcan.profile import describe, named_paths
from sgcan.profile.load import _Reader
from tests.modes.modbus.site import PORTS
from tests.modes.registers.site import DBC
from tests.modes.sources.site import registers, source
from tests.profile.test_released import ODD
from tools.rig import VIRTUAL, profile

SCALE = source("scale", "line", "text", 'patterns = ["ST,GS,{weight}kg"]')
POLLED = SCALE.replace("] }", '], poll = "P" }')
MAP = "name,table,address,type,unit\ncharge_limit,holding,0,uint32,V\n"


def bms(keys="", port="line", name="bms"):
    return source(name, port, "modbus", f'map = "m.csv"{keys}')


def ecu(keys=""):
    return source("ecu", "bus", "can", f'dbc = "x.dbc"{keys}')


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch, no_child):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.csv").write_text(MAP)
    (tmp_path / "x.dbc").write_text(DBC)
    (tmp_path / "vendor.csv").write_text("Name,Register,Type\nA,40001,U16\n")


def load(text, *routes, **ports):
    return parse_profile(profile(routes, text, **(PORTS | ports)))


def mistakes(text, *routes, **ports):
    with pytest.raises(ProfileError) as raised:
        load(text, *routes, **ports)
    return [line.split(": ", 1)[1] for line in str(raised.value).splitlines()]


def read(of, entry, keys=""):
    return registers(of, [f"address = 0, {entry}"], keys=keys)


@pytest.mark.parametrize(
    ("text", "routes", "message"),
    [
        (SCALE, [read("scale", 'signal = "wieght"')], 'has no signal "wieght"; did you mean "weight"?'),
        (bms(), [read("bms", 'signal = "ChargeLimit"')], 'did you mean "charge_limit"?'),
        (ecu(), [read("ecu", 'signal = "Volts"')], 'did you mean "Plain.Volts"?'),
        (source("gps", "line", "nmea"), [read("gps", 'signal = "RMC.sped"')], 'did you mean "RMC.speed"?'),
        (SCALE, [read("scales", "can_id = 1")], 'there is no port "scales"; did you mean "scale"?'),
        (SCALE, [read("scale", "can_id = 1")], 'can_id: this needs a source with protocol = "can"'),
        (
            SCALE,
            [read("scale", 'signal = "weight"', ", j1939_address = 1")],
            "key of a source on CAN; remove",
        ),
        (SCALE, ['lan scale mode = "raw"'], 'raw joins two ports, and "scale" is a source'),
        (SCALE, [read("lan", "can_id = 1").replace("lan", "scale", 1)], "the source second"),
        (SCALE.replace("scale", "lan"), [], "sources.lan: a port has this name too"),
        (
            SCALE.replace("line", "lin"),
            [],
            'sources.scale.port: there is no port "lin"; did you mean "line"?',
        ),
        (SCALE.replace("line", "bus"), [], "text does not fit a can port; use can or modbus"),
        (SCALE.replace("{weight}", "weight"), [], "no pattern has a field"),
        (SCALE.replace("{weight}", "{weight:f}"), [], "{weight:f} is no field"),
        (SCALE.replace('"]', '", "{weight:text}"]'), [], "weight is a number in one pattern, and text in"),
        (SCALE.replace("] }", '], engineering_units = { wt = "kg" } }'), [], 'has no signal "wt"'),
        (SCALE.replace("] }", "], unit = 1 }"), [], 'protocol "text" does not use this key'),
        (SCALE, ['lan line mode = "modbus-tcp"'], 'sources.scale.port: "line" is in the Modbus route'),
        (SCALE + bms(), [], '"line" is in the Modbus source "bms" and can be in no other kind'),
        (bms(port="lan"), ['lan bus mode = "modbus-tcp"'], 'sources.bms.port: "lan" is the masters\' port'),
        (
            bms(port="device"),
            ['lan device mode = "modbus-gateway"'],
            'bms.slave_protocol: "lan-device" speaks rtu',
        ),
        (
            POLLED + POLLED.replace("scale", "other"),
            [],
            'sources.other.poll: source "scale" polls this port too',
        ),
        (SCALE, [read("scale", 'signal = "weight"', ", stale_ms = 2001")], "no value outlives its source's"),
        (SCALE, [read("scale", 'signal = "weight", stale_ms = 2001')], "read[0].stale_ms: no value outlives"),
        (bms(", unit = 0"), [], "no slave answers unit 0"),
        (bms(", max_registers = 1"), [], "charge_limit has 2 registers, and must come in one reply"),
        (bms(", connect_delay_ms = 5"), [], "this is for a tcp-client port"),
        (bms(", first_counter = 1"), [], "this key is for CAN"),
        (bms().replace("m.csv", "none.csv"), [], "none.csv: cannot be read"),
        (bms().replace("m.csv", "/dev/zero"), [], "not a regular file"),
        (bms().replace("m.csv", "vendor.csv"), [], "`sgcan map` takes such options, and writes a clean map"),
        (source("ecu", "bus", "can"), [], "it has no signals; add `dbc`"),
        (ecu(", source = 0"), [], "this needs j1939 = true"),
        (ecu(", j1939_address = 9"), [read("bus", "can_id = 1", ", j1939_address = 9")], "ecu.j1939_address"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(text, routes, message):
    (found,) = mistakes(text, *routes)
    assert message in found


def test_a_bus_that_hears_itself_or_cannot_send_is_refused():
    assert "must not hear itself" in mistakes(ecu(), bus=f"{VIRTUAL}, receive_own = true")[0]
    assert "`listen_only`" in mistakes(bms(port="bus"), bus=f"{VIRTUAL}, listen_only = true")[0]


def test_a_disabled_source_or_port_takes_its_routes_along():
    route = read("scale", 'signal = "weight"')
    assert [*load(SCALE, route).port_users] == ["lan-scale", "source scale"]
    assert not load(SCALE.replace("] }", "], enabled = false }"), route).port_users
    assert not load(SCALE, route, line=f"{PORTS['line']}, enabled = false").port_users


def test_a_route_has_changed_when_its_sources_file_has(tmp_path):
    def loaded():
        return load(bms(), read("bms", 'signal = "charge_limit"')).routes

    before = loaded()
    assert loaded() == before
    (tmp_path / "m.csv").write_text(MAP.replace(",0,", ",2,"))
    assert loaded() != before


def test_check_describes_a_source_and_warns_of_its_times():
    loaded = load(bms(", period_ms = 2000, stale_ms = 2000"))
    assert [*describe.summary(loaded)][-2:] == [
        "source bms: modbus on line, unit 1 in 1 request, stale after 2000 ms",
        "  1 signal: charge_limit",
    ]
    warnings = [*describe.warnings(loaded)]
    assert "port line is in no route" not in warnings and "raise `stale_ms`" in warnings[-1]


def test_a_remote_edit_is_checked_for_the_files_of_sources():
    assert [each.name for each in named_paths.named_in(load(bms() + ecu()).as_written())][-2:] == [
        "x.dbc",
        "m.csv",
    ]


EVERY_KEY = """
[sources]
scale = { port = "line", protocol = "text", enabled = true, stale_ms = 900, patterns = ["{w} {s:text}"] }
bms = { port = "device", protocol = "modbus", map = "m.csv", unit = 1, period_ms = 100, max_registers = 9 }
ecu = { port = "bus", protocol = "can", dbc = "x.dbc", j1939 = true, source = 0, j1939_address = 9 }
[sources.gps]
port = "line2"
protocol = "text"
patterns = ["{a}"]
engineering_units = { a = "m" }
poll = "P"
delimiter = ";"
[routes.a]
between = ["lan", "scale"]
mode = "registers"
gaps = 0
read = [
  { address = 0, signal = "w", offset = 1, table = "input", stale_ms = 5 },
  { address = 1, signal = "w", bit = 1 },
  { address = 2, signal = "s", type = "text", length = 2 },
  { address = 3, value = 1, type = "float32", scale = 2 },
  { address = 5, age_of = 0 },
]
[routes.b]
between = ["lan2", "ecu"]
mode = "registers"
read = [{ address = 9, signal = "Engine.Speed", request_ms = 100 }]
[[routes.b.write]]
address = 0
message = "Paged"
can_id = 5
signals = [{ signal = "A", type = "float32", scale = 2, offset = 1, word_order = "big" }]
constants = { Page = 0 }
checksum = "Count"
checksum_type = "sum"
data = "00 00 00 00 00 00 00 00"
[routes.c]
between = ["broker", "bms"]
mode = "publish"
signals = ["charge_limit"]
home_assistant = true
discovery_prefix = "h"
[routes.d]
between = ["bus2", "bms"]
mode = "cyclic"
dbc = "x.dbc"
[[routes.d.send]]
message = "Paged"
period_ms = 5
signals = { B = "charge_limit" }
constants = { Page = 1 }
counter = "Count"
"""


def places_in(table):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield table, key
        yield from places_in(value) if isinstance(value, dict | list) else ()


@pytest.mark.parametrize("odd", ODD, ids=range(len(ODD)))
def test_any_key_with_an_odd_value_is_taken_or_named(odd):
    broker = 'type = "mqtt", connect = "127.0.0.1:1", publish = "p"'
    data = tomllib.loads(profile((), EVERY_KEY, **PORTS, broker=broker))
    assert _Reader(Path()).read(data)
    for table, key in list(places_in({group: data[group] for group in ("sources", "routes")})):
        usual, table[key] = table[key], odd
        reader = _Reader(Path())
        if loaded := reader.read(data):
            assert json.dumps([loaded.settings(), *describe.summary(loaded), *describe.warnings(loaded)])
            for route in (each for each in loaded.routes.values() if each.mode == "registers"):
                assert all(each.stale > 0 for each in route.wanted.values())
        else:
            assert reader.mistakes and all(mistake.key and mistake.message for mistake in reader.mistakes)
        table[key] = usual
