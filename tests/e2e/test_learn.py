"""`sgcan learn` as a process, with the stand-in box on ptys and an slcan adapter.

A whole search listens for 18 s before it sends anything, so those tests are slow. The same cases run on a
simulated clock in tests/cli/test_learn.py, and the single steps in tests/tester/learn/test_devices.py.
"""

import fcntl
import signal
import tomllib

import pytest

from sgcan.wire.can.frame import Frame
from tests.ports.can.stand_ins.firmware import Canable, Lawicel
from tests.tester.learn.box import NONE, Box, Settings, Uart
from tests.tester.learn.expected import guesses, marks, values, wrong_keys
from tests.tester.learn.live_box import BoxOnSlcan
from tests.tester.learn.test_search import LosesLongTails
from tools import rig

pytestmark = pytest.mark.timeout(400)
KNOWN = "--baudrate", "9600", "--bitrate", "250K"


@pytest.fixture
def bench(tmp_path, keep):
    def wire_up(box, firmware=Lawicel):
        return keep(BoxOnSlcan(box if isinstance(box, Box) else Box(box), tmp_path, firmware))

    return wire_up


@pytest.mark.slow
def test_a_transparent_box_is_learnt_and_its_profile_runs(bench, sgcan, run):
    box = Settings(
        uart=Uart(4800),
        gap=16,
        bitrate=125_000,
        extended=True,
        can_id=0x1234567,
        with_info=True,
        with_id=True,
        standard_filter=(0x214, 0x214),
        extended_filter=(0x100123, 0x1ABCDEF),
    )
    live = bench(box)
    done = sgcan("learn", *live.arguments, stdin="y\n")
    assert "NEVER" in done.stderr and "Listening" in done.stderr and "self-check passed" in done.stderr
    assert (wrong_keys(done.stdout, box), guesses(done.stdout)) == (set(), {"parity", "stop_bits"})
    assert marks(done.stdout).keys() & {"frame_gap_bytes", "frame_gap_ms"}
    assert all(silent for _, silent in live.adapter.starts[:15]) and not live.adapter.started

    live.switch_off()
    del live.adapter.sent
    gateway = run(done.stdout)
    gateway.wait_up("bus")
    live.line.send("01 02 03 04 05 06 07 08")
    assert str(live.adapter.on_bus.get(timeout=rig.PATIENCE)) == "01234567#0102030405060708"
    for text in ("213#AA", "214#BB"):
        live.adapter.hear(Frame.parse(text))
    live.line.expect("01 02 14 BB")


@pytest.mark.slow
def test_a_modbus_box_with_a_report_through_an_adapter_that_cannot_be_silent(bench, sgcan, tmp_path):
    box = Settings("modbus", Uart(14400), bitrate=500_000, standard_filter=(0x11, 0x2F), first_counter=1)
    live = bench(box, Canable)
    done = sgcan("learn", *live.arguments, "--yes", "--report", tmp_path / "report.toml")
    assert (wrong_keys(done.stdout, box), guesses(done.stdout)) == (set(), {"parity", "stop_bits"})
    assert done.stderr.count("may still acknowledge") == 1 and "cannot run at 5K" in done.stderr
    assert "  A lost segment" in done.stderr and "like to be sent" in done.stderr
    assert live.box.modbus_functions == {3}
    report = tomllib.loads((tmp_path / "report.toml").read_text())
    assert report["profile"] == done.stdout
    assert [case["same"] for case in report["decision"] if "past 31" in case["about"]] == [True, True]


@pytest.mark.slow
def test_a_tagged_box_that_departs_from_its_manual(bench, sgcan):
    box = Settings("tagged", offset=2, length=3, standard_filter=NONE)
    done = sgcan("learn", *bench(LosesLongTails(box), Canable).arguments, "-y", *KNOWN, status=1)
    assert "  box    " in done.stderr and "^^" in done.stderr and "self-check FAILED" in done.stdout
    assert not wrong_keys(done.stdout, box) and values(done.stdout)["interface"] == "slcan"


@pytest.mark.parametrize("side", ["bus", "serial line"])
def test_on_a_plant_it_sends_nothing(bench, keep, side):
    live = bench(Settings())
    learn = keep(rig.Process([rig.SGCAN, "learn", *live.arguments, "--yes"], ready="Listening", forked=True))

    def has_stopped():
        if side != "bus":
            live.line.send(b"12.5kg\r\n")
        elif live.host_bitrate() == 500_000:
            live.adapter.write(b"t705105\r")
        return learn.process.poll() is not None

    rig.wait_for(has_stopped, timeout=60)
    assert learn.process.returncode == 1 and f"talks on the {side}" in learn.log and "[ports" not in learn.log
    assert (live.bytes_heard, live.frames_heard) == (0, 0)
    assert all(silent for _, silent in live.adapter.starts)


@pytest.mark.slow
def test_no_box(bench, sgcan):
    live = bench(Settings(bitrate=33_333), Canable)
    done = sgcan("learn", *live.arguments, "--yes", *KNOWN, status=1)
    assert "No box answered" in done.stderr and "CAN_H" in done.stderr and not done.stdout
    assert live.bytes_heard and not live.frames_heard


@pytest.mark.parametrize("answer", ["", "\n", "no\n", "yesterday\n"])
def test_without_a_yes_it_opens_nothing(bench, sgcan, answer):
    live = bench(Settings())
    done = sgcan("learn", *live.arguments, stdin=answer, status=1)
    assert "[y/N]" in done.stderr and "--yes" in done.stderr
    assert not (done.stdout or live.adapter.commands or live.bytes_heard)


@pytest.mark.parametrize(
    ("ending", "status", "words"), [("signal", 143, "Interrupted"), ("line", 1, "is gone")]
)
def test_cut_short(bench, keep, ending, status, words):
    live = bench(Settings())
    learn = keep(rig.Process([rig.SGCAN, "learn", *live.arguments, "--yes"], ready="Listening", forked=True))
    if ending == "signal":
        learn.process.send_signal(signal.SIGTERM)
    else:
        live.switch_off()
        live.line.unplug()
    assert learn.process.wait(60) == status
    assert words in learn.log and "Traceback" not in learn.log and "[ports" not in learn.log
    rig.wait_for(lambda: not live.adapter.started)


def test_devices_that_cannot_be_opened(bench, sgcan, tmp_path):
    line, adapter = bench(Settings()).arguments
    for arguments, words in [
        ((tmp_path / "absent", adapter), "absent is not there"),
        ((line, f"can+slcan://{tmp_path}/absent"), "absent is not there"),
        ((line, "can://can77"), "no interface can77"),
    ]:
        assert words in sgcan("learn", *arguments, "--yes", status=1).stderr
    with open(line) as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert "another program" in sgcan("learn", line, adapter, "--yes", status=1).stderr


def test_a_run_that_fails_leaves_the_report_file_alone(sgcan, tmp_path):
    old, new = tmp_path / "old.toml", tmp_path / "new.toml"
    old.write_text("from the last run")
    for report in (old, new):
        sgcan("learn", tmp_path / "absent", "can://can77", "--yes", "--report", report, status=1)
    assert old.read_text() == "from the last run" and not new.exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("can://can0 /dev/ttyUSB0", "serial device and then the CAN adapter"),
        ("/dev/ttyUSB0 /dev/ttyACM0", "serial device and then the CAN adapter"),
        ("/dev/ttyUSB0 can0", "write can://can0"),
        ("/dev/ttyUSB0 can+slcan:///dev/ttyUSB0", "cannot be both"),
        ("/dev/ttyUSB0 can://can0 --bitrate 250", '"250K"'),
        ("/dev/ttyUSB0 can://can0 --known-id 123", "hex or decimal"),
        ("/dev/ttyUSB0 can://can0 --known-id 0x20000000", "end at 0x1FFFFFFF"),
        ("/dev/ttyUSB0 can://can0 --report /absent/report.toml", "cannot be written"),
    ],
)
def test_mistakes_in_the_arguments(sgcan, arguments, words):
    assert words in sgcan("learn", *arguments.split(), "--yes", status=2).stderr
