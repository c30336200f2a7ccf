import json
import re
import signal
import threading
from xml.etree import ElementTree

import pytest

from sgcan.signals.maps.tables import Table
from sgcan.tester.slave import Devices
from sgcan.wire.modbus.rtu import add_crc
from tools.rig import PATIENCE, SGCAN, Process, free_port, profile, pty, slcan, wait_for

H = bytes.fromhex
OLD = {(Table.HOLDING, n): 100 + n for n in range(4)} | {(Table.COILS, n): n % 2 for n in range(4)}
WRITE = ("test", "--write", "--functions", "15,16", "--span", 4)


class Plc:
    """Holds `OLD` at first. `writes` counts from the first that changes something."""

    def __init__(self):
        self.devices, self.writes, self.is_dead = Devices([1], contents=OLD), 0, False

    def __call__(self, request):
        reply = None if self.is_dead else self.devices.answer(request)
        self.writes += request[1] in (15, 16) and bool(self.writes or not self.is_as_it_was)
        return reply

    def in_rtu(self, request):
        return (reply := self(request)) and add_crc(reply)

    @property
    def is_as_it_was(self):
        now = [self.devices.answer(H(request)) for request in ("01 03 0000 0004", "01 01 0000 0004")]
        return now == [H("01 03 08 0064 0065 0066 0067"), H("01 01 01 0A")]


def on_can(path):
    return f"can+slcan://{path}?sleep_after_open=0"


def cases(path):
    """Each one's name, and the tag that says what was wrong with it."""
    return {
        case.get("name").partition(" (")[0]: "".join(child.tag for child in case if child.tag != "system-out")
        for case in ElementTree.parse(path).iter("testcase")
    }


@pytest.mark.parametrize("scheme", ["udp", "rtu+udp", "ascii+tcp", "ascii+udp"])
def test_over_the_network(sgcan, slave, scheme):
    slave(target := f"{scheme}://127.0.0.1:{free_port()}")
    assert "Passed" in sgcan("master", target, "test", "--write", "-n", 18).stdout


@pytest.mark.parametrize("options", [(), ("--frame-type", "extended", "--first-counter", 1)])
def test_a_box_from_both_sides(run, sgcan, slave, cable, tmp_path, options):
    """The box is a gateway, between a serial port and a CAN adapter."""
    keys = ', frame_type = "extended", first_counter = 1' if options else ""
    line = tmp_path / "line"
    box = run(
        profile(
            f'line bus mode = "modbus"{keys}', line=pty(line) + ", baudrate = 921600", bus=slcan(cable[0])
        )
    )
    on_line, on_bus = (line, "-b", 921600), (on_can(cable[1]), *options)
    test = ("test", "--write", "-n", 36, "-u", "1,247")
    behind = slave(*on_line, "-u", "1,247")
    assert "Passed" in sgcan("master", *on_bus, *test).stdout
    behind.close()
    slave(*on_bus, "-u", "1,247")
    assert "Passed" in sgcan("master", *on_line, *test).stdout
    assert box.route("line-bus")["drops"] == {}


@pytest.mark.parametrize(
    ("fault", "kinds"),
    [
        ("wrong-value=0.2", {"mismatch"}),
        ("exception=0.2", {"exception 04"}),
        ("bad-crc=0.2", {"damaged reply"}),
        ("silence=0.05", {"no reply"}),
        ("lost-segment=0.05", {"damaged reply", "no reply"}),
        ("swapped-segments=0.2", {"damaged reply"}),
    ],
)
def test_each_fault_fails_the_test_and_the_values_are_restored(site, site_cable, fault, kinds):
    far, near = 2 * ["can+virtual://bus"] if "segment" in fault else site_cable
    stop_slave = site.slave(far, "--fault", fault)
    report = json.loads(
        site.master(near, "test", "--write", "-n", 36, "--span", 20, "--json", status=1).stdout
    )
    assert set(report["errors_by_kind"]) <= kinds and report["errors"]
    assert (report["round_trips"], report["not_restored"]) == (36, [])
    assert re.search(rf"faults: \d+ {fault.partition('=')[0]}", stop_slave())


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
def test_a_signal_restores(scripted, keep, tmp_path, number):
    command = [SGCAN, "master", scripted(plc := Plc()), *WRITE, "-n", 10**7, "--junit", tmp_path / "j.xml"]
    # Under nohup, a command would inherit this suite's deafness to SIGHUP.
    how = {"preexec_fn": lambda: signal.signal(number, signal.SIG_DFL)} if number == signal.SIGHUP else {}
    master = keep(Process(command, ready=None, forked=not how, **how))
    wait_for(lambda: plc.writes > 4)
    assert master.close(number) == 128 + number
    assert plc.is_as_it_was and "Interrupted" in master.log
    assert cases(tmp_path / "j.xml")["run, completion"] == "error"


def test_if_restoring_fails_the_old_values_are_printed_as_commands(site):
    def answer(request):
        if plc.writes == 5 and not plc.is_dead:
            plc.is_dead = True
            site.send_signal(signal.SIGTERM)
        return plc.in_rtu(request)

    plc, target = Plc(), site.scripted(answer)
    said = site.master(target, *WRITE, "-n", 10**7, status=143).stderr
    assert "could NOT be restored" in said
    plc.is_dead = False
    commands = re.findall(r"^  (write .*)", said, re.MULTILINE)
    assert commands == ["write coils 0 0 1 0 1 --unit 1", "write holding 0 100 101 102 103 --unit 1"]
    for command in commands:
        site.master(target, *command.split())
    assert plc.is_as_it_was


def test_a_second_signal_prints_the_old_values_and_restoring_goes_on(scripted, keep):
    plc, may_answer = Plc(), threading.Event()
    target = scripted(lambda request: (plc(request), not plc.writes or may_answer.wait(PATIENCE))[0])
    master = keep(Process([SGCAN, "master", target, *WRITE, "--timeout", 60], ready=None, forked=True))
    wait_for(lambda: plc.writes)
    for said in ("Interrupted", "write coils 0 0 1 0 1"):
        master.process.terminate()
        wait_for(lambda: said in master.log)  # noqa: B023
    may_answer.set()
    assert master.process.wait(PATIENCE) == 143 and plc.is_as_it_was


def test_a_table_that_would_not_be_restored_costs_no_other_and_is_tried_again(site):
    plc, ignored = Plc(), []

    def answer(request):
        if request[1] == 15 and plc.writes >= 4 and len(ignored) < 3:
            return ignored.append(request)
        return plc.in_rtu(request)

    done = site.master(site.scripted(answer), *WRITE, "-n", 4, status=1)
    assert plc.is_as_it_was and len(ignored) == 3 and "NOT be restored" not in done.stderr


def test_one_wrong_reply_is_not_what_gets_restored(sgcan, scripted):
    plc, wrong = Plc(), [H("01 03 08 0064 0065 0066 FFFF")]
    target = scripted(lambda request: wrong.pop() if wrong and request[1] == 3 else plc(request))
    sgcan("master", target, *WRITE, "-n", 4)
    assert plc.is_as_it_was and not wrong


def test_nothing_is_written_to_a_unit_whose_values_cannot_be_saved(sgcan, scripted):
    plc, asked = Plc(), set()
    done = sgcan("master", scripted(lambda r: asked.add(r[1]) or plc(r)), "test", "--write", status=1)
    assert asked == {1} and "--span" in done.stderr


def test_a_test_too_short_for_every_unit_and_function_is_no_pass(sgcan, served):
    shown = sgcan("master", served("-u", "1,2"), "test", "--write", "-u", "1,2", "-n", 9, status=3).stdout
    assert "9 of 18 cases were NOT run" in shown and "Passed" not in shown


def test_reports(sgcan, scripted, tmp_path):
    def answer(request):
        is_refused = request[:2] == H("02 06") and request[4:] != H("0000")
        return H("02 86 03") if is_refused else devices.answer(request) if request[0] < 3 else H("03 83 0B")

    devices, junit, page = Devices([1, 2]), tmp_path / "j.xml", tmp_path / "r.html"
    test = ("test", "--write", "-u", "1-3", "--functions", "3,6", "--span", 9, "-n", 40)
    sgcan("master", scripted(answer), *test, "--junit", junit, "--html", page, status=1)
    assert cases(junit) == {
        "unit 1, function 3": "",
        "unit 1, function 6": "",
        "unit 2, function 3": "",
        "unit 2, function 6": "failure",
        "unit 3, function 3": "error",
        "unit 3, function 6": "error",
        "run, preparing and restoring": "error",
    }
    suite = ElementTree.parse(junit).find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["7", "1", "3"]
    text = page.read_text("utf-8")
    dots = [
        dot.findtext("title")
        for dot in ElementTree.fromstring(re.search("<svg.*</svg>", text, re.S)[0]).iter("circle")
    ]
    assert any(dot.startswith("Function 3, 25 bytes") for dot in dots)
    assert "10 × exception 03" in text and not re.search("src=|href=|<script|url\\(", text)


def test_reports_replace_an_earlier_pass_and_keep_the_targets_name_as_text(sgcan, tmp_path):
    junit, page = tmp_path / "j.xml", tmp_path / "r.html"
    sgcan("master", "<b>\x7f&", "test", "--functions", 3, "--junit", junit, "--html", page, status=1)
    assert cases(junit) == {"unit 1, function 3": "error"}
    assert "&lt;b&gt;\\x7f&amp;" in page.read_text("utf-8") and "FAILED" in page.read_text("utf-8")
    assert "cannot be written" in sgcan("master", "none", "test", "--html", tmp_path / "a/b", status=2).stderr


def test_a_long_run_shows_progress_in_a_log_too(site, site_cable):
    site.slave(site_cable[0], "--fault", "late=1", "--late-ms", 1000)
    assert re.search(r"Testing: \d+ of 8, 0 errors", site.master(site_cable[1], "test", "-n", 8).stderr)
