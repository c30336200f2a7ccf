"""`sgcan learn` on SocketCAN, and through the kernel's gs_usb and ftdi_sio."""

import json
import signal
import socket
import struct
import subprocess
import types

import pytest

from tests.guest.commands import NO_RIGHTS, can_settings, sh
from tests.guest.usb_adapters import CandleLight, Ftdi
from tests.tester.learn.box import Box, CanFrame, Settings, Uart
from tests.tester.learn.expected import guesses, values, wrong_keys
from tests.tester.learn.live_box import BoxOnPty, LiveBox
from tools import rig

EXTENDED, REMOTE = 1 << 31, 1 << 30
CAN_FRAME = struct.Struct("=IB3x8s")
UNUSUAL = "tq 1000 prop-seg 3 phase-seg1 4 phase-seg2 4 sjw 2 triple-sampling on restart-ms 700"


def from_kernel(word, data):
    return CanFrame(word % 2**29, data, bool(word & EXTENDED), bool(word & REMOTE))


def how_it_is_set(name):
    shown = can_settings(name)
    is_up = "UP" in json.loads(sh(f"ip -j link show {name}"))[0]["flags"]
    return is_up, *(shown.get(key) for key in ("bittiming", "ctrlmode", "restart_ms"))


class FtdiWithRate(Ftdi):
    baud = 9600

    def vendor_request(self, request, value, index, data):
        if request == 3:  # 3 MHz, over a divisor whose eighths are coded in three bits.
            eighths = (0, 4, 2, 1, 3, 5, 6, 7)[value >> 14 | (index & 1) << 2]
            self.baud = round(3_000_000 / ((value & 0x3FFF) + eighths / 8))
        return super().vendor_request(request, value, index, data)


class BoxOnUsb(LiveBox):
    def __init__(self, box, ftdi, candle):
        self._ftdi, self._candle = ftdi, candle
        super().__init__(box)
        ftdi.from_host = self.from_line
        candle.on_bus = types.SimpleNamespace(put=lambda sent: self.from_bus(from_kernel(*sent)))

    def host_uart(self):
        bits, parity, stops = self._ftdi.format
        return Uart(self._ftdi.baud, int(bits), {"N": "none", "E": "even", "O": "odd"}[parity], int(stops))

    def host_bitrate(self):
        return self._candle.bitrate if self._candle.started else None

    def to_host_line(self, data, is_damaged):
        self._ftdi.hear(data, errors=4 * is_damaged)

    def to_host_bus(self, frame):
        self._candle.hear(frame.id | EXTENDED * frame.extended, frame.data)


class BoxOnSocketCan(BoxOnPty):
    """QEMU's controllers, like vcan, hear each other at any bit rate."""

    def __init__(self, box, folder, name):
        self._socket = socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW)
        self._socket.bind((name,))
        super().__init__(box, folder)
        rig.in_background(self._read_bus)

    def _read_bus(self):
        while self.is_on:
            word, length, data = CAN_FRAME.unpack(self._socket.recv(16))
            self.from_bus(from_kernel(word, data[:length]))

    def host_bitrate(self):
        return self.settings.bitrate

    def to_host_bus(self, frame):
        self._socket.send(CAN_FRAME.pack(frame.id | EXTENDED * frame.extended, len(frame.data), frame.data))

    def close(self):
        super().close()
        self._socket.close()


@pytest.fixture
def can0():
    """Sets it as it is told, and afterwards as the other tests expect it."""

    def set_to(words, up=True):
        for command in ("down", f"type can {words}", *["up"] * up):
            sh(f"ip link set can0 {command}")
        return how_it_is_set("can0")

    yield set_to
    set_to("bitrate 500000 listen-only off triple-sampling off restart-ms 0")


def test_a_modbus_box_with_parity_behind_usb_adapters(plug, keep, sgcan):
    box = Settings(
        "modbus", Uart(19200, 8, "odd"), bitrate=500_000, standard_filter=(1, 0xF7), first_counter=1
    )
    candle, ftdi = plug(CandleLight(), "/sys/class/net/can2"), plug(FtdiWithRate(), "/dev/ttyUSB0")
    keep(BoxOnUsb(Box(box), ftdi, candle))
    done = sgcan("learn", "/dev/ttyUSB0", "can://can2", "--yes")
    assert (wrong_keys(done.stdout, box), guesses(done.stdout)) == (set(), {"stop_bits"})
    assert "can2 is down again, but keeps" in done.stderr
    is_up, _, modes, _ = how_it_is_set("can2")
    assert not (is_up or modes or candle.started)


@pytest.mark.parametrize(("ours", "theirs"), [("can0", "can1"), ("vcan0", "vcan0")])
def test_a_interface_that_ignores_the_bit_rate(can0, keep, sgcan, tmp_path, ours, theirs):
    before, box = can0(UNUSUAL), Settings("tagged", offset=1, standard_filter=(1, 0x321))
    live = keep(BoxOnSocketCan(Box(box), tmp_path, theirs))
    done = sgcan("learn", live.line.path, f"can://{ours}", "--yes")
    assert wrong_keys(done.stdout, box) <= {"bitrate"}
    assert guesses(done.stdout) - {"frame_gap_bytes"} == {"bitrate", "parity", "stop_bits"}
    assert (values(done.stdout)["bitrate"] is None) == (ours == "vcan0")
    assert how_it_is_set("can0") == before


@pytest.mark.parametrize(
    ("words", "up", "how"),
    [(UNUSUAL, True, signal.SIGINT), ("bitrate 125000 listen-only on", False, signal.SIGTERM)],
)
def test_the_interface_is_as_it_was_after_a_signal(can0, device, keep, words, up, how):
    before = can0(words, up)
    learn = keep(rig.Process([rig.SGCAN, "learn", device().path, "can://can0", "--yes"], ready="bus at 250K"))
    rig.wait_for(lambda: how_it_is_set("can0")[1] != before[1])
    while learn.process.poll() is None and "Interrupted" not in learn.log:
        learn.process.send_signal(how)
        how_it_is_set("can0")
    assert learn.process.wait(rig.PATIENCE) == 128 + how
    assert how_it_is_set("can0") == before


def test_on_a_plant_it_sends_nothing_and_sets_the_interface_back(can0, keep, sgcan, tmp_path):
    before, live = can0(UNUSUAL), keep(BoxOnSocketCan(Box(Settings()), tmp_path, "vcan1"))
    keep(rig.Process(["cangen", "can1", "-I", "705", "-g", "300", "-i"], ready=""))
    packets = json.loads(sh("ip -s -j link show can0"))[0]["stats64"]["tx"]["packets"]
    done = sgcan("learn", live.line.path, "can://can0", "--yes", status=1)
    assert "talks on the bus" in done.stderr and not live.bytes_heard
    assert json.loads(sh("ip -s -j link show can0"))[0]["stats64"]["tx"]["packets"] == packets
    assert how_it_is_set("can0") == before


def test_a_interface_that_it_may_not_set(can0, device, run, sgcan):
    before, command = can0("bitrate 500000"), ["learn", str(device().path), "can://can0", "--yes"]
    done = subprocess.run([*NO_RIGHTS, rig.SGCAN, *command], capture_output=True, text=True)
    assert done.returncode == 1 and "No permission" in done.stderr and "sudo" in done.stderr
    assert how_it_is_set("can0") == before

    bus = f"{rig.socketcan('can0')}, bitrate = 500000"
    gateway = run(rig.profile('lan bus mode = "frames"', lan=rig.SERVER, bus=bus))
    assert "A running gateway uses can0" in sgcan(*command, status=1).stderr
    assert (gateway.port("bus")["up"], gateway.port("bus")["outages"]) == (True, 0)
