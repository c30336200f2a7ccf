"""Two-wire adapters that return what they send, with no `echo` in the profile or the command."""

import pytest

from sgcan.wire.modbus import mbap, rtu
from tools.rig import SERVER, VIRTUAL, profile, records, serial, wait_for

h = bytes.fromhex
WRITE, PROBE = h("01 06 0001 0003"), h("01 03 0001 0001")
PATIENT = ", latency_ms = 10000"  # The test's own echo may be slow.


def echo(line, message):
    line.expect(rtu.add_crc(message))
    line.send(rtu.add_crc(message))


@pytest.mark.parametrize("reply", [WRITE, h("01 86 02")])
def test_only_the_slave_answers_a_write(run, device, reply):
    line = device()
    route = 'lan line mode = "modbus-tcp", timeout_ms = 1000'
    gateway = run(profile(route, line=serial(line) + PATIENT, lan=SERVER))
    master = gateway.client("lan")
    master.send(mbap.wrap(1, WRITE))
    echo(line, WRITE)
    echo(line, PROBE)
    line.send(rtu.add_crc(reply))
    master.expect(mbap.wrap(1, reply))
    assert wait_for(lambda: gateway.log.count("return what it sends")) == 1


def test_a_confirmation_on_the_masters_line_is_not_carried_out_again(run, device):
    plc, drive = device(), device()
    ports = {"plc": serial(plc) + PATIENT, "line": serial(drive) + ", echo = false"}
    gateway = run(profile('plc line mode = "modbus-gateway", timeout_ms = 20000', **ports))
    plc.send(rtu.add_crc(WRITE))
    echo(drive, WRITE)  # This is the slave's confirmation.
    echo(plc, WRITE)
    gateway.wait_drops("possible-echo")
    plc.send(rtu.add_crc(PROBE))
    drive.expect(rtu.add_crc(PROBE))


def test_a_registers_route_sends_one_frame_for_one_write(run, device):
    plc = device()
    entry = "write = [{ address = 1, can_id = 0x201, length = 2 }]"
    routes = [f'plc bus mode = "registers", {entry}', 'lan bus mode = "frames"']
    gateway = run(profile(routes, plc=serial(plc) + PATIENT, bus=VIRTUAL, lan=SERVER))
    listener = gateway.client("lan")
    for value in (b"\3", b"\4"):
        plc.send(rtu.add_crc(WRITE[:-1] + value))
        echo(plc, WRITE[:-1] + value)
        listener.expect(records(f"201#00{value.hex()}"))
