import socket

import pytest
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient, ModbusUdpClient

from sgcan.wire.modbus import mbap
from sgcan.wire.modbus.rtu import add_crc
from tools.rig import connect, free_port, wait_for

H = bytes.fromhex
REQUEST, REPLY = H("01 04 0000 0001 31CA"), add_crc(H("01 04 02 03E8"))


def frames(*messages):
    return b"".join(add_crc(H(message)) for message in messages)


def test_on_a_shared_line_it_answers_after_anything(slave, device):
    slave((line := device()).path)
    for before in [
        frames("02 03 0000 0002", "02 03 04 0001 0002"),
        frames("02 10 0000 0001"),
        frames("02 83 02"),
        frames("02 03 08 01 04 0000 0001 31CA"),  # Its data is a request to us.
        H("FF"),
        H("00"),
        H("FF FF FE 00 55"),
        frames("02 03 02 0001") + H("FF"),
        H("02 03 FA 0001"),
        frames("02 41 AABB"),
        frames("02 41 AABB", "02 C1 01", "03 42"),
        frames("01 84 02"),
    ]:
        line.send(before + REQUEST)
        line.expect(REPLY)
    for before, after in [("", "00"), ("", "FF"), ("FF", "FF"), ("00", "00 00")]:
        line.send(H(before) + REQUEST + H(after))
        line.expect(REPLY)
    line.send(frames("01 41 AABB"))
    line.expect(frames("01 C1 01"))
    line.send(frames("01 04 0001 0001"))
    line.expect(frames("01 04 02 03E9"))


def test_it_says_that_its_port_has_gone_and_comes_back_with_its_values(slave, device):
    process = slave((line := device()).path)
    line.send(write := frames("01 06 0000 0007"))
    line.expect(write)
    line.unplug()
    wait_for(lambda: f"down: {line.path}" in process.log)
    line.plug()
    wait_for(lambda: "up again" in process.log)
    line.send(frames("01 03 0000 0001"))
    line.expect(frames("01 03 02 0007"))
    assert process.close() == 0 and "stopped: 2 requests" in process.log


@pytest.mark.parametrize(
    ("scheme", "kind", "framer"),
    [
        ("udp", ModbusUdpClient, FramerType.SOCKET),
        ("rtu+udp", ModbusUdpClient, FramerType.RTU),
        ("ascii+tcp", ModbusTcpClient, FramerType.ASCII),
    ],
)
def test_with_pymodbus_as_the_client(slave, scheme, kind, framer):
    port = free_port(socket.SOCK_DGRAM if kind is ModbusUdpClient else socket.SOCK_STREAM)
    slave(f"{scheme}://127.0.0.1:{port}")
    with kind("127.0.0.1", port=port, framer=framer, timeout=20) as client:
        assert client.read_input_registers(5, count=2).registers == [1005, 1006]
        assert client.read_device_information().information[0] == b"sgcan"


def test_ascii_on_a_line(slave, cable):
    slave(f"ascii://{cable[0]}", "--data-bits", 7, "--parity", "even")
    with ModbusSerialClient(str(cable[1]), framer=FramerType.ASCII, timeout=20) as client:
        assert client.read_input_registers(0, count=125).registers == list(range(1000, 1125))


def test_a_client_that_speaks_no_modbus_tcp_is_closed_and_the_others_stay(served, keep):
    address = served().removeprefix("tcp://")
    good, bad = keep(connect(address)), keep(connect(address))
    bad.send(b"GET / HTTP/1.0\r\n\r\n")
    assert bad.some() == b""
    good.send("0007 0000 0006 01 04 0000 0001  0008 0000 0006 01 04 0001 0001")
    good.handle.shutdown(socket.SHUT_WR)
    good.expect("0007 0000 0005 01 04 02 03E8  0008 0000 0005 01 04 02 03E9")


def test_it_speaks_the_manuals_segments(slave, device):
    target = f"can+slcan://{(adapter := device()).path}?sleep_after_open=0"
    process = slave(target, "-u", 8, "--bitrate", "250K", "--first-counter", 1)
    assert b"S5\r" in adapter.until(b"O\r")
    adapter.send(b"t2086000600010003\rT000000086000600010003\r")  # An ID above FF, and the other frame type.
    adapter.send(b"t00888110000100020400\rt0084C20A0102\r")
    adapter.expect(b"t0086001000010002\r")
    adapter.send(b"t0086000300000004\r")
    adapter.expect(b"t00888103080000000A01\rt0084C2020000\r")
    assert "use --frame-type extended" in process.log


def test_with_one_seed_the_same_requests_meet_the_same_faults(served, keep):
    def replies(seed):
        faults = ("--fault", "exception=0.3", "--exception-code", 6, "--fault", "wrong-value=30%")
        master = keep(connect(served(*faults, "--seed", seed).removeprefix("tcp://")))
        master.send("0001 0000 0006 01 03 0000 0001" * 40)
        return [master.take(master.take(6)[5]) for _ in range(40)]

    first = replies(1)
    assert first == replies(1) != replies(2)
    assert {H("01 83 06"), H("01 03 02 0000")} < set(first)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("none --bitrate 250K", "--bitrate is for a can:// target"),
        ("none --data-bits 7", "ascii://"),
        ("tcp://127.0.0.1:1 --echo", "--echo is for"),
        ("none --fault lost-segment=0.1", "can://"),
        ("none --late-ms 5", "--fault late"),
        ("none --word-order little", "--map"),
        ("none --map none.csv", "none.csv: cannot be read"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(sgcan, arguments, remedy):
    assert remedy in sgcan("slave", *arguments.split(), status=2).stderr


def test_on_modbus_tcp_units_255_and_0_mean_the_only_unit(slave):
    slave(f"tcp://127.0.0.1:{(port := free_port())}", "--units", 7)
    master = connect(f"127.0.0.1:{port}")
    for request, reply in [
        ("FF 04 0001 0001", "FF 04 02 1B59"),
        ("00 06 0002 0009", "00 06 0002 0009"),
        ("07 03 0002 0001", "07 03 02 0009"),
        ("00 03 FFFF 0001", "00 83 02"),
    ]:
        master.send(mbap.wrap(1, H("08 04 0000 0001")) + mbap.wrap(2, H(request)))
        master.expect(mbap.wrap(2, H(reply)))


@pytest.mark.parametrize(
    ("scheme", "units", "wrap"),
    [("tcp", "1,2", lambda message: mbap.wrap(1, message)), ("rtu+tcp", "1", add_crc)],
)
def test_with_several_units_or_on_rtu_255_is_nobody_and_0_a_broadcast(slave, scheme, units, wrap):
    slave(f"{scheme}://127.0.0.1:{(port := free_port())}", "--units", units)
    master = connect(f"127.0.0.1:{port}")
    master.send(b"".join(wrap(H(each)) for each in ("FF 04 0000 0001", "00 06 0002 0009", "01 03 0002 0001")))
    master.expect(wrap(H("01 03 02 0009")))
