"""What `sgcan learn` prints and writes. Its serial port, its adapter and the box are simulated."""

import io
import logging
import subprocess
import tomllib

import pytest

from sgcan.cli.main import main
from sgcan.tester.learn.steps import Say
from sgcan.wire.can.frame import Frame
from tests.ports.can.stand_ins.firmware import Lawicel
from tests.tester.learn.box import NONE, Box, Settings, Uart
from tests.tester.learn.expected import guesses, values, wrong_keys
from tests.tester.learn.simulation import Bench
from tests.tester.learn.test_search import LosesLongTails
from tools import rig


@pytest.fixture
def learn(monkeypatch, capsys, caplog, tmp_path):
    for name in ("sgcan", "can", "pymodbus"):
        caplog.set_level(logging.WARNING, name)  # The command silences these, and caplog undoes that.

    def call(bench, *options, status=0, stdin=b""):
        class SimulatedRunner:
            def __init__(self, _, say):
                self._say = say

            async def open(self):
                return None

            close = open

            async def run(self, search):
                result = bench.run(search)
                self._say(" ".join(step.text for step in bench.steps if isinstance(step, Say)))
                return result

        monkeypatch.setattr("sgcan.cli.learn.Runner", SimulatedRunner)
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        found = main(["learn", f"{tmp_path}/line", f"can+slcan://{tmp_path}/adapter", *map(str, options)])
        done = subprocess.CompletedProcess(options, found, *capsys.readouterr())
        assert found == status, done.stderr
        return done

    return call


def test_it_asks_first_and_prints_a_profile_that_runs(learn, run, keep, tmp_path):
    ids = {"extended": True, "can_id": 0x1234567, "standard_filter": (0x214, 0x214)}
    box = Settings(uart=Uart(4800), bitrate=125_000, with_info=True, with_id=True, **ids)
    done = learn(Bench(Box(box)), stdin=b"y\n")
    assert "NEVER" in done.stderr and "Listening" in done.stderr and "self-check passed" in done.stderr
    assert (wrong_keys(done.stdout, box), guesses(done.stdout)) == (set(), {"stop_bits"})

    line, adapter = keep(rig.Device(tmp_path / "line")), keep(Lawicel(tmp_path / "adapter"))
    gateway = run(done.stdout)
    gateway.wait_up("bus")
    line.send("01 02 03 04 05 06 07 08")
    assert str(adapter.on_bus.get(timeout=rig.PATIENCE)) == "01234567#0102030405060708"
    for text in ("213#AA", "214#BB"):
        adapter.hear(Frame.parse(text))
    line.expect("01 02 14 BB")
    assert gateway.close() == 0


def test_a_report(learn, tmp_path):
    done = learn(Bench(Box(Settings("modbus"))), "--yes", "--report", tmp_path / "report.toml")
    assert "  A lost segment" in done.stderr and "like to be sent" in done.stderr
    assert tomllib.loads((tmp_path / "report.toml").read_text())["profile"] == done.stdout


def test_a_box_that_departs_from_its_manual_is_a_failure_with_a_profile(learn):
    box = Settings("tagged", offset=2, length=3, standard_filter=NONE)
    done = learn(Bench(LosesLongTails(box)), "-y", "--baudrate", 9600, "--bitrate", "250K", status=1)
    assert "  box    " in done.stderr and "^^" in done.stderr and "self-check FAILED" in done.stdout
    assert not wrong_keys(done.stdout, box) and values(done.stdout)["interface"] == "slcan"


def test_no_box(learn):
    done = learn(Bench(Box(Settings()), cut={"can"}), "--yes", status=1)
    assert "No box answered" in done.stderr and "CAN_H" in done.stderr and not done.stdout
