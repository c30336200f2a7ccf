"""`test --map` and `write --map`."""

import json
from xml.etree import ElementTree

import pytest

from sgcan.signals.maps.tables import Table
from sgcan.tester.slave import Devices
from sgcan.wire.modbus import rtu
from tools.rig import free_port

H = bytes.fromhex
MAP = """name,table,address,type,divisor,unit,bit,access,min,max,value,invalid
Voltage <L1>,holding,0,uint16,10,V,,r,207,253,,
Setpoint,holding,1,int16,10,°C,,rw,5,30,,
Mode,holding,2,uint16,,,,rw,,,,
Fan,holding,3,uint16,,,4,rw,,,,
Power,holding,4,int32,,W,,r,0,5000,,0x80000000
Reset,holding,6,uint16,,,,w,,,,
Model,input,0,text:1,,,,,,,M3,
"""
REGISTERS = [2305, 50, 2, 0x8001, 0x8000, 0, 0]


class Device:
    """Notes each write, and may ignore them all or lack a function."""

    def __init__(self, registers=REGISTERS, lacks=(), ignores_writes=False):
        contents = {(Table.HOLDING, n): value for n, value in enumerate(registers)} | {
            (Table.INPUT, 0): 0x4D33
        }
        self.devices, self.lacks, self.ignores_writes = Devices([1], contents=contents), lacks, ignores_writes
        self.written = []

    def __call__(self, request):
        if request[1] in self.lacks:
            return rtu.exception(request, 1)
        if request[1] > 4:
            self.written.append((request[3], int.from_bytes(request[-2:])))
        return request[:6] if request[1] > 4 and self.ignores_writes else self.devices.answer(request)


@pytest.fixture
def master(site, tmp_path):
    def run(device, action, *options, text=MAP, status=0):
        (tmp_path / "m.csv").write_text(text, "utf-8")
        return site.master(
            site.tcp_device(device), action, "--map", tmp_path / "m.csv", *options, status=status
        )

    return run


def results(done):
    return {row["name"]: row["result"] for row in json.loads(done.stdout)["rows"]}


def test_every_row_is_a_case_and_nothing_is_written(master, tmp_path):
    master(
        device := Device(),
        "test",
        "--junit",
        tmp_path / "j.xml",
        "--html",
        tmp_path / "r.html",
        "--pause-ms",
        5,
    )
    skipped = {
        case.get("name"): case.find("skipped") is not None and case.find("skipped").get("message")
        for case in ElementTree.parse(tmp_path / "j.xml").iter("testcase")
    }
    assert skipped == {
        "Voltage <L1>": False,
        "Setpoint": False,
        "Mode": "read, but with no value, min or max to check",
        "Fan": "read, but with no value, min or max to check",
        "Power": "the device has no value now",
        "Reset": "write-only",
        "Model": False,
    }
    page = (tmp_path / "r.html").read_text("utf-8")
    parts = [
        "Passed, with 3 values",
        "Started",
        "m.csv",
        "Modbus TCP",
        "pause ms 5",
        "Voltage &lt;L1&gt;",
        "230.5 V",
    ]
    assert sorted(parts, key=page.index) == parts and not device.written


def test_a_wrong_row_fails_alone_and_is_not_written(master):
    device = Device([2600, 301, 2, 0, 0, 100], lacks=[4])
    shown = master(device, "test", "--write", status=1).stdout
    assert "Voltage <L1>: out of limits: it reads as 260.0, not 207 to 253" in shown
    assert "Setpoint: out of limits" in shown and "Model: exception 01" in shown and "3 errors" in shown
    assert {address for address, _ in device.written} == {2, 3}
    assert "reads as M3, not M4" in master(Device(), "test", text=MAP.replace("M3", "M4"), status=1).stdout


def test_a_refused_block_fails_only_the_row_that_the_device_lacks(master):
    found = results(master(Device(REGISTERS[:4]), "test", "--json", status=1))
    assert [name for name, result in found.items() if result == "failure"] == ["Power"]


def test_a_silent_unit_is_given_up(master, site, tmp_path):
    (tmp_path / "many.csv").write_text(
        "name,table,address\n" + "".join(f"a{n},input,{2 * n}\n" for n in range(9))
    )
    done = site.master(
        site.scripted(lambda _: None), "test", "--map", tmp_path / "many.csv", "--json", status=1
    )
    assert list(results(done).values()) == 3 * ["failure"] + 6 * ["skipped"]


@pytest.mark.parametrize("lacks", [(), (6,), (16,)])
def test_writes_stay_within_the_limits_and_are_restored(master, lacks):
    found = results(master(device := Device(lacks=lacks), "test", "--write", "--json"))
    assert device.written == [(1, 50), (1, 51), (1, 50), (2, 2), (3, 0x8001), (3, 0x8011), (3, 0x8001)]
    assert (found["Fan"], found["Mode"]) == ("passed", "skipped")


def test_a_write_that_does_not_read_back_fails_and_is_the_last(master):
    shown = master(device := Device(ignores_writes=True), "test", "--write", status=1).stdout
    assert "after a write of 5.1, it reads as 5.0" in shown
    assert {address for address, _ in device.written} == {1}


def test_a_register_with_a_read_only_bit_is_not_written(master):
    text = "name,table,address,bit,access,min,max\nWord,holding,1,,rw,0,99\nLocked,holding,1,0,r,,"
    master(device := Device(), "test", "--write", text=text)
    assert not device.written


def test_a_row_that_should_have_a_value_fails_with_none(master):
    text = "name,table,address,value,invalid\na,holding,1,77,50"
    assert "it reads as no value, not 77" in master(Device(), "test", text=text, status=1).stdout


def test_no_further_row_is_written_after_one_that_cannot_be_restored(master):
    device = Device()
    done = master(
        lambda r: rtu.exception(r, 3) if r[1] == 6 and device.written[1:] else device(r),
        "test",
        "--write",
        status=1,
    )
    assert device.written == [(1, 50), (1, 51)] and "write holding 1 50 --unit 1" in done.stderr


def test_a_map_with_nothing_to_check_proves_nothing(master):
    bare = "name,table,address\na,holding,0"
    assert "NOT PROVEN" in master(Device(), "test", text=bare, status=3).stdout
    assert results(master(Device(), "test", "--form-only", "--json", text=bare)) == {"a": "passed"}
    assert "access is rw" in master(Device(), "test", "--write", text=bare, status=2).stderr
    assert "--span is not for --map" in master(Device(), "test", "--span", 2, status=2).stderr


def test_a_raw_value_that_means_none_is_read_as_none(master):
    values = json.loads(master(Device(), "read", "--json").stdout)[0]["values"]
    assert values == {"Voltage <L1>": 230.5, "Setpoint": 5, "Mode": 2, "Fan": 0, "Power": None, "Model": "M3"}
    assert "(no value)" in master(Device(), "read").stdout


def test_one_row_is_written_in_its_unit(master):
    device = Device()
    assert "Wrote 21.5 °C to Setpoint" in master(device, "write", "Setpoint", 21.5).stdout
    master(device, "write", "Fan", "on")
    master(device, "write", "Reset", "0x10")
    assert device.written == [(1, 215), (3, 0x8011), (6, 16)]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("Setpoint", 30.1), "must be 5 to 30"),
        (("Setpoint", -5), "must be 5 to 30"),
        (("Setpoint", 21.55), "steps of 0.1"),
        (("Setpoint", "nan"), "only a float"),
        (("Setpiont", 20), 'did you mean "Setpoint"?'),
        (("Power", 20), "read-only"),
        (("Model", "M4"), "read-only"),
        (("Mode", 65536), "holds 0 to 65535"),
        (("holding", 1, 20), "a row's name"),
    ],
)
def test_a_write_that_the_map_forbids_is_not_sent(master, arguments, said):
    device = Device()
    assert said in master(device, "write", *arguments, status=2).stderr and not device.written


def test_limits_in_doubt_stop_a_test_and_a_write_but_no_read(master):
    text = "name,table,address,divisor,Max value\na,holding,0,10,800"
    assert "--limits raw" in master(Device(), "read", text=text).stderr
    assert "--limits raw" in master(Device(), "test", text=text, status=2).stderr
    assert "--limits raw" in master(Device(), "write", "a", 900, text=text, status=2).stderr
    master(Device(), "test", text=text.replace("Max value", "maximum"))


def test_a_sheet_with_several_units_gives_each_its_own_rows(master):
    text = "Name,Slave,FC,Address\na,1,3,0\nb,2,3,0"
    assert json.loads(master(Device(), "read", "--json", text=text).stdout)[0]["values"] == {"a": 2305}
    assert "give one --unit" in master(Device(), "read", "-u", "1,2", text=text, status=2).stderr


def test_a_sheet_with_a_row_in_doubt_must_be_converted_first(master):
    said = master(
        Device(), "read", text="Name,FC,Address,Type\na,3,0,U16\nb,3,1,U16\nc,3,2,in16", status=2
    ).stderr
    assert "m.csv:4" in said and "`sgcan map` converts" in said


def test_the_slave_passes_the_test_of_its_own_map(site, tmp_path):
    (path := tmp_path / "m.csv").write_text(MAP, "utf-8")
    site.slave(target := f"tcp://127.0.0.1:{free_port()}", "--map", path)
    assert "Passed" in site.master(target, "test", "--map", path, "--write").stdout
