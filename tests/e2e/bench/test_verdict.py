"""The round-trip test against boxes that are wrong both ways, and devices that refuse some writes."""

import json
import re

import pytest

from sgcan.signals.maps.tables import Table
from sgcan.tester.slave import Devices
from sgcan.wire.modbus import rtu
from tests.e2e.bench.test_round_trips import cases

H = bytes.fromhex
WRITE = ("test", "--write", "--span", 20, "-n", 36)
OLD = {(table, n): (100 + n) % (2 if table.has_bits else 999) for table in Table for n in range(20)}


def swapped(message, start):
    data = message[start:]
    return message[:start] + bytes(data[at ^ 1] for at in range(len(data)))


def swaps_bytes(slave, request):
    start = {6: 4, 16: 7, 23: 11}.get(request[1], len(request))
    reply = slave(swapped(request, start))
    return swapped(reply, {3: 3, 4: 3, 6: 4, 23: 3}.get(reply[1], len(reply)))


def shifts(slave, request):
    moved = bytearray(request)
    for at in {23: (2, 6), 43: ()}.get(request[1], (2,)):
        moved[at : at + 2] = (int.from_bytes(request[at : at + 2]) + 1).to_bytes(2)
    reply = slave(bytes(moved))
    return request[:6] if reply[1] in (5, 6, 15, 16) else reply


def hides_identity(slave, request):
    return rtu.exception(request, 1) if request[1] == 43 else slave(request)


@pytest.mark.parametrize("options", [(), ("--functions", "3,16"), ("--functions", 6)])
@pytest.mark.parametrize(
    ("box", "named"),
    [
        (swaps_bytes, "the two bytes of each register are swapped"),
        (shifts, "the addresses are shifted by +1"),
    ],
)
def test_a_fault_that_cancels_on_reading_back_is_named(site, box, named, options):
    slave = Devices([1]).answer
    assert named in site.master(site.tcp_device(lambda r: box(slave, r)), *WRITE, *options, status=1).stdout
    hidden = site.tcp_device(lambda request: hides_identity(lambda r: box(slave, r), request))
    assert named in site.master(hidden, *WRITE, *options, "--against", "sgcan-slave", status=1).stdout


@pytest.mark.parametrize(("box", "named"), [(swaps_bytes, "are swapped"), (shifts, "shifted by +1")])
@pytest.mark.parametrize("function", [6, 16, 23])
def test_such_a_fault_is_found_even_if_it_spares_the_inputs(site, box, named, function):
    slave = Devices([1]).answer
    target = site.tcp_device(lambda request: slave(request) if request[1] in (2, 4) else box(slave, request))
    shown = site.master(target, *WRITE, "--functions", function, status=1).stdout
    assert "the write arrived" in shown and named in shown


def test_a_box_that_asks_another_unit(site):
    target = site.tcp_device(Devices([2]).answer)
    assert "or the unit by +1" in site.master(target, "test", "-n", 4, status=1).stdout
    assert "Passed" in site.master(target, "test", "-u", "0,255", "-n", 8).stdout


def test_inputs_are_known_only_by_function_43_or_by_being_told(site):
    target = site.tcp_device(lambda request: hides_identity(Devices([1]).answer, request))
    assert "--against sgcan-slave" in site.master(target, "test", "-n", 4, status=3).stdout
    assert "Passed" in site.master(target, "test", "-n", 4, "--against", "sgcan-slave").stdout


def test_a_test_that_verified_nothing_fails_unless_only_the_form_was_asked_for(site, tmp_path):
    test = (
        site.tcp_device(Devices([1], contents=OLD).answer),
        "test",
        "--functions",
        "1,3",
        "--span",
        4,
        "-n",
        4,
    )
    shown = site.master(*test, "--junit", junit := tmp_path / "j.xml", status=3).stdout
    assert "values were NOT checked" in shown and "add --write" in shown and "Passed" not in shown
    assert cases(junit) == {
        "unit 1, function 1": "skipped",
        "unit 1, function 3": "skipped",
        "run, proof": "failure",
    }
    assert "no value was checked" in site.master(*test, "--form-only", "--junit", junit).stdout
    assert cases(junit) == {"unit 1, function 1": "", "unit 1, function 3": ""}


@pytest.mark.parametrize("link", ["scripted", "tcp_device"])
def test_a_device_may_ignore_function_43_or_hang_up(site, link):
    devices, wrap = Devices([1]), rtu.add_crc if link == "scripted" else bytes
    target = getattr(site, link)(lambda request: None if request[1] == 43 else wrap(devices.answer(request)))
    assert "not checked for functions 2, 4" in site.master(target, *WRITE).stdout


def test_one_units_values_prove_nothing_of_another(site):
    units = {1: Devices([1]), 2: Devices([2], contents=OLD)}
    target = site.tcp_device(lambda request: units[request[0]].answer(request))
    shown = site.master(target, "test", "-u", "1,2", "--span", 4, "-n", 8, status=3).stdout
    assert "NOT checked for unit 2" in shown


class Choosy:
    """Has only some of the functions that write, and perhaps a register that cannot be written."""

    def __init__(self, functions, read_only=None, offset=0):
        self.old = {(table, offset + n): value for (table, n), value in OLD.items()}
        self.devices, self.functions, self.read_only = Devices([1], contents=self.old), functions, read_only
        self.changed_by = set()

    def __call__(self, request):
        function, at = request[1], 6 if request[1] == 23 else 2
        if function > 4 and function not in self.functions:
            return rtu.exception(request, 1)
        first, count = int.from_bytes(request[at : at + 2]), int.from_bytes(request[at + 2 : at + 4])
        if function in (6, 16, 23) and self.read_only in range(
            first, first + (1 if function == 6 else count)
        ):
            return rtu.exception(request, 2)
        reply = self.devices.answer(request)
        if function > 4 and not self.is_as_it_was:
            self.changed_by.add(function)
        return reply

    @property
    def is_as_it_was(self):
        return all(self.devices._value(1, *key) == value for key, value in self.old.items())


@pytest.mark.parametrize("functions", [{5, 6}, {15, 16}, {23}, set()])
def test_only_a_function_that_can_restore_may_change_anything(site, functions):
    device = Choosy(functions)
    report = json.loads(site.master(site.tcp_device(device), *WRITE, "--json", status=1).stdout)
    assert (device.changed_by, device.is_as_it_was, report["not_restored"]) == (functions, True, [])
    assert report["errors_by_kind"] == {"exception 01": 5 - len(functions)}


@pytest.mark.parametrize("read_only", range(0, 20, 3))
def test_a_read_only_register_in_the_span_leaves_nothing_changed(site, read_only):
    device = Choosy({5, 6, 15, 16, 23}, read_only)
    shown = site.master(site.tcp_device(device), *WRITE, status=1).stdout
    assert device.is_as_it_was and "holding 0 to 19 could not be restored" in shown


def test_a_write_that_lands_elsewhere_is_noticed_at_once_and_its_old_value_printed(site):
    device = Choosy({6})
    target = site.tcp_device(lambda request: shifts(device, request) if request[1] == 6 else device(request))
    done = site.master(target, "test", "--write", "--functions", 6, "--span", 9, status=1)
    assert [key for key, old in OLD.items() if device.devices._value(1, *key) != old] == [(Table.HOLDING, 1)]
    assert "write holding 1 101 --unit 1" in done.stderr and "are NOT restored" in done.stdout


def test_a_value_that_keeps_changing_is_not_written(site):
    device, ticks = Choosy({6}), iter(range(99))
    target = site.tcp_device(lambda r: H(f"01 03 02 {next(ticks):04X}") if r[1] == 3 else device(r))
    shown = site.master(target, "test", "--write", "--functions", 6, "--span", 1, status=1).stdout
    assert "address 0 keeps changing" in shown and not device.changed_by


@pytest.mark.parametrize("function", [6, 16, 23])
def test_the_printed_remedy_works_on_the_device_that_needs_it(site, function):
    device, is_off = Choosy({function}, offset=40001), True
    target = site.scripted(lambda r: None if is_off and device.changed_by else rtu.add_crc(device(r)))
    options = ("--functions", function, "--address", 40001, "--base", 0, "--span", 1 if function == 16 else 3)
    said = site.master(target, "test", "--write", *options, status=1).stderr
    is_off = False
    assert not device.is_as_it_was
    for command in re.findall(r"^  (write .*)", said, re.MULTILINE):
        site.master(target, *command.split())
    assert device.is_as_it_was
