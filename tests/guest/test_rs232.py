"""Flow control, modem lines, RFC 2217 and `sgcan sniff`, through the kernel's 8250, ftdi_sio and gs_usb."""

import json
import socket
import subprocess

import pytest
import serial as pyserial

from sgcan.wire.modbus import rtu
from tests.guest.commands import NO_RIGHTS, sh
from tests.guest.test_learn import CAN_FRAME, FtdiWithRate, how_it_is_set
from tests.guest.usb_adapters import CandleLight
from tests.tester.learn.box import Uart
from tests.tester.sniff.wire import modbus
from tools import rig
from tools.rig import PATIENCE, SERVER, profile, serial, wait_for

RAW = 'lan line mode = "raw"'
PROGRAM = b"".join(b"N%d G01 X%d.5\n" % (n, n) for n in range(1000))


class Ftdi(FtdiWithRate):
    def __init__(self):
        super().__init__()
        self.events = []

    def vendor_request(self, request, value, index, data):
        if request == 4 and value & 0x4000:
            self.events.append("break")
        return super().vendor_request(request, value, index, data)

    def from_host(self, data):
        self.events.append((data, self.baud))


def test_a_16550_holds_at_xoff(run, keep):
    cnc = keep(pyserial.Serial("/dev/ttyS2", 115200, timeout=PATIENCE))
    line = serial("/dev/ttyS1") + ', flow_control = "xon-xoff", max_age_ms = 100'
    gateway = run(profile(RAW, line=line, lan=SERVER))
    client = gateway.client("lan")
    cnc.write(b"\x13x")
    client.expect(b"x")
    client.send(PROGRAM)
    port = wait_for(lambda: (port := gateway.port("line"))["holding"] and port)
    assert port["sent"] > 0 and not port["stalled"] and cnc.in_waiting == 0
    cnc.write(b"\x11")
    assert (cnc.read(len(PROGRAM)), gateway.drops()) == (PROGRAM, {})


def test_an_ftdis_lines_and_flow_control(run, plug, sgcan):
    ftdi = plug(Ftdi(), "/dev/ttyUSB0")

    def with_keys(keys):
        return profile(RAW, line=f"{serial('/dev/ttyUSB0')}, {keys}", lan=SERVER)

    gateway = run(with_keys('dtr = false, rts = true, flow_control = "xon-xoff"'))
    assert (ftdi.dtr, ftdi.rts, ftdi.flow) == (False, True, "xon-xoff")
    port = gateway.port("line")
    assert (port["cts"], port["dsr"], port["dcd"], port["warnings"]) == (True, False, False, [])
    assert gateway.reload(with_keys('flow_control = "rts-cts"'))
    gateway.wait_up("line")
    assert (ftdi.dtr, ftdi.flow, gateway.port("line")["holding"]) == (True, "rts-cts", False)
    ftdi.cts = False
    wait_for(lambda: gateway.port("line")["holding"])
    assert "CTS off, DSR off, DCD off" in sgcan("status").stdout


@pytest.mark.parametrize("error", [4, 8], ids=["parity", "framing"])
@pytest.mark.parametrize(
    ("keys", "wanted"),
    [("", b"1\xff34.5 kg\r\n\xff\0 kg\r\n"), (r', delimiter = "\r\n"', b"\xff\0 kg\r\n")],
    ids=["stream", "delimiter"],
)
def test_a_damaged_byte_is_dropped_with_its_message(run, plug, error, keys, wanted):
    ftdi = plug(Ftdi(), "/dev/ttyUSB0")
    gateway = run(profile(RAW + keys, line=serial("/dev/ttyUSB0") + ', parity = "even"', lan=SERVER))
    client = gateway.client("lan")
    ftdi.hear(b"1\xff")
    wait_for(lambda: gateway.port("line")["received"] == 2)
    ftdi.hear(b"2", errors=error)
    ftdi.hear(b"34.5 kg\r\n\xff\0 kg\r\n")
    client.expect(wanted)
    assert gateway.drops()["damaged"] == 1


def test_a_damaged_reply_is_dropped_though_its_crc_is_good(run, plug):
    ftdi, reply = plug(Ftdi(), "/dev/ttyUSB0"), rtu.add_crc(bytes.fromhex("01 03 02 FFFF"))
    gateway = run(profile('lan line mode = "modbus-gateway"', line=serial("/dev/ttyUSB0"), lan=SERVER))
    client = gateway.client("lan")
    client.send("0001 0000 0006 01 03 0000 0001")
    wait_for(lambda: ftdi.events)
    ftdi.hear(b"\0", errors=8)  # A driver that switches direction.
    ftdi.hear(reply)
    client.expect("0001 0000 0005 01 03 02 FFFF")
    client.send("0002 0000 0006 01 03 0000 0001")
    wait_for(lambda: len(ftdi.events) == 2)
    ftdi.hear(reply, errors=4)
    client.expect("0002 0000 0003 01 83 0B")
    assert gateway.drops()["damaged"] == 8


@pytest.mark.filterwarnings("ignore:set(Daemon|Name):DeprecationWarning")
def test_rfc2217_reaches_an_ftdi_in_order(run, plug, keep):
    ftdi = plug(Ftdi(), "/dev/ttyUSB0")
    gateway = run(
        profile(RAW + ", rfc2217 = true", line=serial("/dev/ttyUSB0", 9600) + ", rts = false", lan=SERVER)
    )
    url = f"rfc2217://{gateway.port('lan')['place']}?timeout={PATIENCE}"
    client = keep(pyserial.serial_for_url(url, 300, bytesize=7, parity="E"))
    assert (ftdi.baud, ftdi.format, ftdi.rts, client.cts) == (300, "7E1", True, True)
    client.write(b"050")
    client.baudrate = 4800
    client.write(b"fast")
    client.send_break(0.01)
    assert ftdi.events == [(b"050", 300), (b"fast", 4800), "break"]
    ftdi.hear(b"!", errors=4)  # pyserial has turned the check off at each change.
    ftdi.hear(b"ok")
    assert client.read(2) == b"ok"
    client.dtr = ftdi.cts = False
    wait_for(lambda: not client.cts and not ftdi.dtr)
    with pytest.raises(ValueError, match="rejected"):
        client.bytesize = 6
    assert ftdi.format == "7E1" and gateway.port("line")["up"]
    client.close()
    wait_for(lambda: (ftdi.baud, ftdi.format, ftdi.dtr, ftdi.rts) == (9600, "8N1", True, False))


def test_sniff_finds_parity_by_an_ftdis_errors(plug, every, sgcan):
    ftdi, device = plug(Ftdi(), "/dev/ttyUSB0"), Uart(19200, 8, "odd")

    def talk(number):
        if ftdi.format:
            host = Uart(
                ftdi.baud, int(ftdi.format[0]), {"N": "none", "E": "even", "O": "odd"}[ftdi.format[1]]
            )
            heard = list(host.receive(modbus(number), device))
            ftdi.hear(bytes(byte for _, byte, _ in heard), errors=4 * any(bad for _, _, bad in heard))

    every(0.4, talk)
    found = json.loads(sgcan("sniff", "/dev/ttyUSB0", "--json").stdout)
    assert (found["baudrate"], found["parity"], found["guesses"]) == (19200, "odd", ["stop_bits"])
    assert (found["looks_like"], ftdi.events) == ("modbus-rtu", [])


class Candle(CandleLight):
    def __init__(self):
        super().__init__()
        self.starts = []

    def vendor_request(self, request, value, index, data):
        answer = super().vendor_request(request, value, index, data)
        if request == 2 and self.started:
            self.starts.append((self.bitrate, self.listen_only))
        return answer


def test_sniff_sets_an_interface_silently_and_back_but_leaves_one_that_hears(plug, every, sgcan):
    candle = plug(Candle(), "/sys/class/net/can2")
    every(0.1, lambda _: candle.bitrate == 125_000 and candle.hear(0x181, b"\1"))
    denied = subprocess.run([*NO_RIGHTS, rig.SGCAN, "sniff", "can://can2"], capture_output=True, text=True)
    assert denied.returncode == 1 and "sudo" in denied.stderr
    sh("ip link set can2 up type can bitrate 50000")
    before, candle.starts = how_it_is_set("can2"), []
    found = json.loads(sgcan("sniff", "can://can2", "--json", "--seconds", 1).stdout)
    assert (found["bitrate"], found["ids"][0]["last"]) == (125_000, "181#01")
    assert candle.starts == [(250_000, True), (500_000, True), (125_000, True), (50_000, False)]
    assert how_it_is_set("can2") == before and candle.on_bus.empty()
    sh("ip link set can2 down")
    sh("ip link set can2 up type can bitrate 125000")
    candle.starts = []
    assert "125000 bit/s" in sh(" ".join([*NO_RIGHTS, rig.SGCAN, "sniff can://can2 --seconds 2"]))
    assert candle.starts == []


def test_sniff_on_vcan_lists_ids_and_claims_no_rate(every, sgcan, keep):
    node = keep(socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW))
    node.bind(("vcan0",))
    every(0.1, lambda _: node.send(CAN_FRAME.pack(0x7E8, 1, b"\2")))
    found = json.loads(sgcan("sniff", "can://vcan0", "--json", "--seconds", 2).stdout)
    assert (found["bitrate"], found["ids"][0]["id"]) == (None, 0x7E8) and "cannot be told" in found["notes"][
        0
    ]
