"""`sgcan sniff` on ptys. The device reads the pty's rate, and is heard as a UART at that would hear it."""

import json
import select
import termios

import pytest

from sgcan.wire.can.frame import Frame
from tests.ports.can.stand_ins.firmware import Lawicel
from tests.tester.learn.box import Uart
from tests.tester.sniff.wire import modbus, scale
from tools import rig

RATES = {getattr(termios, f"B{rate}"): rate for rate in (4800, 9600, 19200, 38400, 115200)}


@pytest.fixture
def talker(device, every):
    def start(uart, message):
        line = device()

        def talk(number):
            receiver = Uart(RATES.get(termios.tcgetattr(line.fd)[5], 300))
            line.send(bytes(byte for _, byte, _ in receiver.receive(message(number), uart)))

        every(0.2, talk)
        return line

    return start


def test_a_scale_and_then_its_profile_at_work(talker, sgcan, run):
    line = talker(Uart(4800, 7, "even"), scale)
    shown = sgcan("sniff", line.path).stdout
    assert "4800 baud, 7E1" in shown and r"text, in messages that end with \r\n" in shown
    assert not select.select([line.fd], [], [], 0)[0]  # It has sent nothing.
    assert run(shown.replace(":4001", ":0")).port("line")["place"].endswith("4800 7E1")


def test_modbus_with_its_units_and_bytes_ff(talker, sgcan):
    line = talker(Uart(19200), modbus)
    found = json.loads(sgcan("sniff", line.path, "--json", "--seconds", 2).stdout)
    assert (found["baudrate"], found["looks_like"], found["units"]) == (19200, "modbus-rtu", [3, 4, 17])
    assert found["guesses"] == ["parity", "stop_bits"]
    assert not termios.tcgetattr(line.fd)[0] & termios.PARMRK


def test_a_device_that_is_unplugged_meanwhile(device, keep):
    line = device()
    sniffer = keep(rig.Process([rig.SGCAN, "sniff", line.path], ready="Listening", forked=True))
    line.unplug()
    assert sniffer.process.wait(rig.PATIENCE) == 1
    assert "is gone" in sniffer.log and "Traceback" not in sniffer.log


def test_a_bus(sgcan, keep, every, tmp_path):
    adapter = keep(Lawicel(tmp_path / "adapter"))

    def talk(number):
        for text in ("181#01", "18FEF100#02")[: 1 + (number % 4 == 0)] if adapter.bitrate == 500_000 else ():
            adapter.hear(Frame.parse(text))

    every(0.02, talk)
    target = f"can+slcan://{tmp_path / 'adapter'}"
    found = json.loads(sgcan("sniff", target, "--json", "--seconds", 1).stdout)
    often, seldom = found["ids"]
    assert (found["bitrate"], often["id"], seldom["id"], seldom["extended"]) == (
        500_000,
        0x181,
        0x18FEF100,
        True,
    )
    assert often["count"] == pytest.approx(4 * seldom["count"], abs=4)
    assert often["rate_hz"] == pytest.approx(often["count"] / found["seconds"], rel=0.01)
    shown = sgcan("sniff", target, "--bitrate", "500K", "--seconds", 1).stdout
    assert "18FEF100" in shown and "bitrate = 500000" in shown


@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [
        (["/dev/no-such"], 1, "sgcan devices"),
        (["can+slcan:///dev/no-such"], 1, "/dev/no-such"),
        (["tcp://127.0.0.1:1"], 2, "name a serial device"),
        (["can0"], 2, "can://can0"),
        (["/dev/no-such", "--bitrate", "250K"], 2, "--baudrate"),
        (["can://can0", "-b", "9600"], 2, "--bitrate"),
    ],
)
def test_targets_that_cannot_be_listened_to(sgcan, arguments, status, text):
    assert text in sgcan("sniff", *arguments, status=status).stderr


def test_a_delimiter_above_7f(talker, sgcan):
    line = talker(Uart(9600), lambda n: b"WEIGHT %05d kg\xfe" % n)
    found = json.loads(sgcan("sniff", line.path, "-b", 9600, "--json").stdout)
    assert (found["delimiter"], found["guesses"][0]) == ("\xfe", "baudrate")
    assert r"delimiter = '\xFE'" in found["profile"]
