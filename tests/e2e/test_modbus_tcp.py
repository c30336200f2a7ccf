import json
import socket
import struct

from pymodbus.client import ModbusTcpClient

from sgcan.wire.modbus import mbap, rtu
from tools.rig import SERVER, VIRTUAL, client, profile, pty, serial, wait_for


def across_can(run, slave, tmp_path, route='mode = "modbus-tcp", timeout_ms = 10000, max_age_ms = 20000'):
    routes = [f"lan bus {route}", 'line bus mode = "modbus"']
    gateway = run(profile(routes, lan=SERVER, bus=VIRTUAL, line=pty(tmp_path / "slaves")))
    slave(tmp_path / "slaves", "--units", "1-4")
    return gateway


def read(unit, address):
    return struct.pack(">BBHH", unit, 4, address, 1)


def value(unit, address):
    return struct.pack(">BBBH", unit, 4, 2, 1000 * unit + address)


def test_pymodbus_reads_125_registers_across_can(run, slave, tmp_path):
    host, port = across_can(run, slave, tmp_path).port("lan")["place"].split(":")
    with ModbusTcpClient(host, port=int(port), timeout=20) as master:
        assert master.read_input_registers(0, count=125, device_id=3).registers == list(range(3000, 3125))
        assert master.read_input_registers(60000, device_id=3).exception_code == 2


def test_sixteen_masters_with_one_transaction_id(run, slave, tmp_path):
    gateway = across_can(run, slave, tmp_path)
    masters = [gateway.client("lan") for _ in range(16)]
    requests = [[(1 + n % 4, 100 * n + offset) for offset in range(25)] for n in range(16)]
    for master, own in zip(masters, requests, strict=True):
        master.send(b"".join(mbap.wrap(1, read(*request)) for request in own))
    for master, own in zip(masters, requests, strict=True):
        master.expect(b"".join(mbap.wrap(1, value(*request)) for request in own))
    assert not gateway.drops()


def test_a_long_pipeline_is_slowed_and_answered_whole(run, slave, tmp_path):
    master = across_can(run, slave, tmp_path).client("lan")
    master.send(b"".join(mbap.wrap(n, read(1, n)) for n in range(1200)))
    master.expect(b"".join(mbap.wrap(n, value(1, n)) for n in range(1200)))


def test_a_watcher_sees_each_reply_before_the_next_request(run, slave, tmp_path):
    routes = [
        'lan bus mode = "modbus-tcp", timeout_ms = 10000',
        'line bus mode = "modbus"',
        'watch bus mode = "frames"',
    ]
    gateway = run(profile(routes, lan=SERVER, watch=SERVER, bus=VIRTUAL, line=pty(tmp_path / "slaves")))
    slave(tmp_path / "slaves")
    watcher, master = gateway.client("watch"), gateway.client("lan")
    master.send(mbap.wrap(1, read(1, 0)) + mbap.wrap(2, read(1, 1)))
    assert watcher.frames(4) == ["001#000400000001", "001#00040203E8", "001#000400010001", "001#00040203E9"]


def test_rtu_over_tcp_reaches_can(run, slave, sgcan, tmp_path):
    address = across_can(run, slave, tmp_path, 'mode = "modbus", timeout_ms = 10000').port("lan")["place"]
    done = sgcan("master", f"rtu+tcp://{address}", "test", "--write", "-n", 45, "--json")
    assert json.loads(done.stdout)["round_trips"] == 45


def test_rtu_can_tcp_can_rtu(run, slave, sgcan, tmp_path):
    routes = ['line bus mode = "modbus"', 'net bus mode = "frames"']
    far = run(profile(routes, line=pty(tmp_path / "far"), bus=VIRTUAL, net=SERVER))
    run(profile(routes, line=pty(tmp_path / "near"), bus=VIRTUAL, net=client(far.port("net")["place"])))
    slave(tmp_path / "far")
    report = json.loads(sgcan("master", tmp_path / "near", "test", "--write", "-n", 180, "--json").stdout)
    assert (report["round_trips"], report["errors"]) == (180, 0)


def test_a_local_line_that_is_absent_silent_and_then_answers(run, device):
    line = device(plugged=False)
    gateway = run(
        profile(
            'lan line mode = "modbus-tcp", timeout_ms = 1500, quiet_ms = 0', lan=SERVER, line=serial(line)
        )
    )
    master, not_modbus = gateway.client("lan"), gateway.client("lan")
    master.send(mbap.wrap(1, read(1, 1)))
    master.expect(mbap.wrap(1, b"\x01\x84\x0a"))
    line.plug()
    gateway.wait_up("line")
    not_modbus.send(b"\0\1\0\0\1\0" + read(9, 9))
    assert not_modbus.some() == b""
    master.send(mbap.wrap(2, read(1, 2)))
    line.expect(rtu.add_crc(read(1, 2)))
    master.expect(mbap.wrap(2, b"\x01\x84\x0b"))
    master.send(mbap.wrap(3, read(1, 3)))
    master.handle.shutdown(socket.SHUT_WR)  # As netcat does.
    line.expect(rtu.add_crc(read(1, 3)))
    wait_for(lambda: not gateway.port("lan")["clients"])
    line.send(rtu.add_crc(value(1, 3)))
    line.expect(rtu.add_crc(read(1, 3)))  # That could have been the late reply to the read before.
    line.send(rtu.add_crc(value(1, 3)))
    master.expect(mbap.wrap(3, value(1, 3)))
    assert master.some() == b""
    assert gateway.route("lan-line")["units"] == {"1": {"port-down": 1, "timeout": 1, "ok": 1}}
