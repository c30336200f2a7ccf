import csv
import json
import os
import signal
import subprocess
from datetime import datetime
from functools import partial

import pytest

from sgcan.cli.output import csv_cell
from sgcan.tester.reading import next_poll
from sgcan.tester.slave import Devices
from sgcan.wire.modbus.rtu import add_crc
from tools.rig import PATIENCE, SGCAN, FarSide, Process, free_port, wait_for

H = bytes.fromhex
WRONG = {3: H("01 04 02 0007"), 6: H("01 06 0000 0063")}  # Replies, by the request's function.
METER = """Meter;;;;;;
Name;Table;Address;Type;Scale;Unit;Value
Voltage;holding;0;uint16;0,1;V;230,5
=Power;holding;0x1;float32;;kW;-1,25
Model;holding;3;text:3;;;@A1
Heat;input;16;int16;0,1;°C;-4
Relay;coils;2;;;;1
"""


@pytest.fixture
def meter(tmp_path):
    (tmp_path / "meter.csv").write_text(METER, "utf-16")
    return tmp_path / "meter.csv"


def test_typed_values(sgcan, served):
    target = served()

    def read(*what):
        return json.loads(sgcan("master", target, "read", "holding", *what, "--json").stdout)[0]["values"]

    sgcan("master", target, "write", "holding", 16, 25, "-1e3", "nan", "--type", "float32")
    assert read(16, 4, "--type", "hex") == ["0x41C8", "0x0000", "0xC47A", "0x0000"]
    assert read("-u", 1, 16, 3, "--type", "float32") == [25.0, -1000.0, "NaN"]
    sgcan("master", target, "write", "holding", 0, 2**63 + 1, "--type", "uint64", "--word-order", "little")
    assert read(0, 4) == [1, 0, 0, 0x8000]
    sgcan("master", target, "write", "holding", 0, "ABC", "--type", "text", "--byte-order", "little")
    assert read(0, 2, "--type", "text") == ["BA"]
    assert "25.0    41C8 0000" in sgcan("master", target, "read", "holding", 16, "--type", "float32").stdout


def test_the_count_is_of_values(sgcan, scripted):
    asked = []
    target = scripted(lambda request: asked.append(request) or Devices([1]).answer(request))
    sgcan("master", target, "read", "holding", 16, 2, "--type", "float32")
    assert asked == [H("01 03 0010 0004")]


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("write holding 0 32768 --type int16", "int16 holds -32768 to 32767"),
        ("write holding 0 -1 --type uint16", "uint16 holds 0 to 65535"),
        ("write holding 0 -32769", "holds"),
        ("write holding 0 2.5", "--type float32"),
        ("write holding 65535 1 --type int32", "65535"),
        ("write coils 0 2", "0 or 1"),
        ("read coils 0 --type float32", "are bits"),
        ("read holding 0 --type flot32", "float32, float64"),
        ("read holding", "a table and an address"),
        ("read holding 0 --map x.csv", "the file gives"),
        ("read holding 0 --polls 2", "--interval"),
        ("read holding 400001", "name for holding 0; add --base 40001"),
        ("write holding 40001 5", "add --base 0 or --base 40001"),
        ("read input 30001", "add --base 0 or --base 40001"),
        ("scan --address 40001", "add --base 0 or --base 40001"),
        ("test --write --address 40001", "add --base 0 or --base 40001"),
        ("read 30001", "`input 30001`"),
        ("read holding 0 -u 0", "broadcast"),
        ("write coils 0 1 --function 6", "does not write the table coils"),
        ("write holding 0 1 2 3 --max-registers 2", "at most 2 registers"),
        ("read holding 0 --type int32 --max-registers 1", "--max-registers 2 or more"),
        ("read holding 0 --connect-delay-ms 5", "on TCP"),
        ("test --form-only --write", "neither"),
    ],
)
def test_a_mistake_is_refused_before_the_target_is_opened(sgcan, arguments, remedy):
    assert remedy in sgcan("master", "none", *arguments.split(), status=2).stderr


def test_the_base_says_what_40001_means(site):
    asked = []
    target = site.tcp_device(lambda request: asked.append(request) or request)
    for address, *base in [("40001", "--base", 0), ("40001", "--base", 40001), (1, "--base", 1), ("0x9C41",)]:
        site.master(target, "write", "holding", address, 5, *base)
    assert [int.from_bytes(request[2:4]) for request in asked] == [40001, 0, 0, 40001]


def test_a_hint_for_a_bare_host(sgcan):
    target = "tcp://127.0.0.1:5020"
    assert f"write {target}" in sgcan("master", target.removeprefix("tcp://"), "scan", status=2).stderr


def check_wrong_replies(master):
    read = master("read", "holding", 0, status=1)
    assert not read.stdout and "a function 4 reply to a function 3 request" in read.stderr
    write = master("write", "holding", 0, 5, status=1)
    assert not write.stdout and "wrote 5, but the reply confirms 99" in write.stderr


def test_a_wrong_reply_on_tcp_is_an_error(sgcan, scripted):
    check_wrong_replies(partial(sgcan, "master", scripted(lambda request: WRONG[request[1]])))


def test_a_wrong_reply_on_a_line_is_an_error(site):
    check_wrong_replies(partial(site.master, site.scripted(lambda request: add_crc(WRONG[request[1]]))))


@pytest.mark.parametrize("reply", ["01 03 02 00 07 DE AD", "01 03 02 00", "F8 80 78 1E 66"])
def test_a_damaged_reply_is_shown(site, reply):
    said = site.master(site.scripted(lambda _: H(reply)), "read", "holding", 0, status=1).stderr
    assert f"damaged reply: {reply}" in said and "baud rate and parity" in said


def test_a_silent_unit_is_named_and_the_others_are_served(site):
    site.slave(target := f"tcp://127.0.0.1:{free_port()}", "-u", "1,2")
    write = site.master(target, "write", "holding", 0, 7, "-u", "1,9,2", status=1)
    assert "unit 9: no reply" in write.stderr
    assert "Units that confirmed 1 from address 0 with function 6: 1-2" in write.stderr
    read = site.master(target, "read", "holding", 0, "-u", "1,9,2", "--json", status=1)
    assert read.stderr == "unit 9: no reply\n"
    assert json.loads(read.stdout) == [
        {"unit": 1, "address": 0, "values": [7]},
        {"unit": 9, "address": 0, "values": None, "error": "no reply"},
        {"unit": 2, "address": 0, "values": [7]},
    ]


def test_a_broadcast_leaves_and_claims_no_more(sgcan, device):
    done = sgcan("master", (line := device()).path, "write", "holding", 1, 3, "-u", 0)
    line.expect(add_crc(H("00 06 0001 0003")))
    assert "nothing confirms" in done.stdout


@pytest.mark.parametrize("unit", [0, 255])
def test_on_tcp_units_0_and_255_are_ordinary(site, unit):
    target = site.tcp_device(Devices([1], size=2).answer)
    assert "Wrote" in site.master(target, "write", "holding", 1, 77, "-u", unit).stdout
    assert "77" in site.master(target, "read", "holding", 1, "-u", unit).stdout
    assert "exception 02" in site.master(target, "write", "holding", 2, 77, "-u", unit, status=1).stderr


def test_a_write_to_unit_0_that_tcp_does_not_confirm_is_a_failure(site):
    site.slave(target := f"tcp://127.0.0.1:{free_port()}", "-u", "1,2")
    assert "as a broadcast" in site.master(target, "write", "holding", 1, 77, "-u", 0, status=1).stderr


def test_an_echo_does_not_confirm_a_write(site):
    target = site.scripted(add_crc)
    assert "add --echo" in site.master(target, "--no-echo", "read", "holding", 0, status=1).stderr
    said = site.master(target, "write", "holding", 0, 5, status=1).stderr
    assert "return what it sends" in said and "no reply" in said
    assert "no reply" in site.master(target, "--echo", "write", "holding", 0, 5, status=1).stderr


def test_a_map_is_played_and_read(sgcan, served, meter):
    target = served("--map", meter)
    assert json.loads(sgcan("master", target, "read", "--map", meter, "--json").stdout) == [
        {
            "unit": 1,
            "values": {"Voltage": 230.5, "=Power": -1.25, "Model": "@A1", "Heat": -4.0, "Relay": 1},
            "engineering_units": {"Voltage": "V", "=Power": "kW", "Heat": "°C"},
        }
    ]
    assert "Voltage 230.5 V" in " ".join(sgcan("master", target, "read", "--map", meter).stdout.split())
    assert "2305" in sgcan("master", target, "read", "holding", 0).stdout
    assert "exception 02" in sgcan("master", target, "read", "holding", 6, status=1).stderr


def test_a_map_takes_few_requests_and_a_refusal_costs_only_its_rows(sgcan, scripted, meter):
    asked = []
    target = scripted(lambda request: asked.append(request) or Devices([1], size=10).answer(request))
    done = sgcan("master", target, "read", "--map", meter, "--json", status=1)
    assert asked == [H("01 01 0002 0001"), H("01 03 0000 0006"), H("01 04 0010 0001")]
    assert [name for name, value in json.loads(done.stdout)[0]["values"].items() if value is None] == ["Heat"]
    assert done.stderr == "unit 1: input 16: exception 02: illegal address\n"


def test_polling_as_csv_keeps_text_as_text(sgcan, served, meter):
    done = sgcan("master", served("--map", meter), "read", "--map", meter, "-i", ".01", "--polls", 3)
    head, *rows = csv.reader(done.stdout.splitlines())
    assert (
        ",".join(head)
        == "time,unit,Voltage (V),'=Power (kW),Model,Heat (°C),Relay,latency_ms,error_rate,error"
    )
    assert [row[1:7] + row[8:] for row in rows] == 3 * [
        ["1", "230.5", "-1.25", "'@A1", "-4.0", "1", "0.0", ""]
    ]
    assert datetime.fromisoformat(rows[0][0]).tzinfo and float(rows[0][7]) > 0
    assert "unit 1: 3 polls, 0 errors" in done.stderr


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("+1", "'+1"),
        ("007", "'007"),
        (float("-inf"), "'-Infinity"),
        ("1-2", "'1-2"),
        ("0x1E05", "0x1E05"),
        (" -A1", "' -A1"),
        ("a;=1", "a;'=1"),
        ("\t=1\n", "\\t=1\\n"),
        ("a=1", "a=1"),
    ],
)
def test_no_cell_begins_a_formula(text, cell):
    assert csv_cell(text) == cell


@pytest.mark.parametrize(("now", "due"), [(10.2, 11), (11, 11), (13.5, 14)])
def test_polls_keep_their_beat(now, due):
    assert next_poll(10, 1, now) == due


def test_polling_outlasts_an_outage_and_shows_no_old_value(slave, keep):
    first = slave(target := f"tcp://127.0.0.1:{free_port()}")
    master = keep(
        Process(
            [SGCAN, "master", target, "read", "input", 0, "-i", 0.02, "--json", "--timeout", 600],
            ready="[1000]",
            forked=True,
        )
    )
    first.close()
    wait_for(lambda: "connection lost" in master.log and f"down: {target}" in master.log)
    slave(target)
    wait_for(lambda: "[1000]" in master.log.rpartition("connection lost")[2])
    assert master.close(signal.SIGINT) == 1
    polls = [json.loads(line) for line in master.log.splitlines() if line.startswith("{")]
    assert f"up again: {target}" in master.log
    failed = [poll for poll in polls if "error" in poll]
    assert {(poll["values"], poll["latency_ms"]) for poll in failed} == {(None, None)}
    assert polls[-1]["error_rate"] == round(len(failed) / len(polls), 6)


def test_the_live_table(served, meter, keep):
    ours, theirs = os.openpty()
    terminal = keep(FarSide(open(ours, "rb", buffering=0)))  # noqa: SIM115
    command = [SGCAN, "master", served("--map", meter), "read", "--map", meter, "-i", "0.05"]
    with subprocess.Popen(
        command, stdout=theirs, env=os.environ | {"TERM": "xterm", "COLUMNS": "150", "LINES": "9"}
    ) as master:
        try:
            shown = terminal.until(b"2 more rows") + terminal.until(b"2 more rows")
        finally:
            master.send_signal(signal.SIGINT)
    terminal.until(b"Relay")
    os.close(theirs)
    assert master.returncode == 0
    assert all(text in shown for text in (b"230.5", b"error rate 0.0%", b"latency p50", b"\x1b[2K"))


@pytest.mark.parametrize(
    "action", ["read holding 5000 -i 0.01", "test --address 5000 -n 4", "scan -u 9 --timeout 0.1"]
)
def test_a_reader_that_has_left_does_not_turn_a_failure_into_a_pass(served, action):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([SGCAN, "master", served(), *action.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert done.returncode == 1 and b"Traceback" not in done.stderr


def test_a_full_disk(served):
    with open("/dev/full", "w") as full:
        command = [SGCAN, "master", served(), "read", "holding", "0", "-i", "0.01"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (1, "the output cannot be written (No space left on device)\n")


def test_a_signal_ends_polling_whose_reader_has_stalled(served):
    command = [SGCAN, "master", served("--size", 20_000), "read", "input", "0", "20000", "-i", "0.01"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as master:
        master.stdout.read(1)  # The first line is more than the pipe holds.
        master.terminate()
        assert master.wait(PATIENCE) == 0


def test_a_row_does_not_take_a_name_of_the_csvs_own(sgcan, served, tmp_path):
    (tmp_path / "m.csv").write_text("name,table,address\ntime,input,0\n")
    (row,) = csv.DictReader(
        sgcan("master", served(), "read", "--map", tmp_path / "m.csv", "--csv").stdout.splitlines()
    )
    assert row["time (value)"] == "1000" and datetime.fromisoformat(row["time"])
