"""A scale, a GPS and a CNC on ptys. The kernel's line discipline does XON and XOFF there as on a UART."""

import socket
import struct
import termios
import threading

import pytest

from sgcan import ProfileError, parse_profile
from sgcan.profile import describe
from sgcan.wire.modbus import mbap
from tools import rig
from tools.rig import SERVER, VIRTUAL, FarSide, profile, serial, wait_for

WEIGHT = b"ST,GS,+  12.345kg\r\n"
XON, XOFF = b"\x11", b"\x13"
RAW = 'line lan mode = "raw"'
PROGRAM = b"".join(b"N%d G01 X%d.5\n" % (n, n) for n in range(20_000))


def test_each_line_of_a_scale_is_one_datagram(run, device, keep):
    scale, host = device(), keep(socket.socket(type=socket.SOCK_DGRAM))
    host.bind(("127.0.0.1", 0))
    lan = rig.client(f"127.0.0.1:{host.getsockname()[1]}", "udp")
    route = r'lan line mode = "raw", delimiter = "\r\n", delimiter_timeout_ms = %d'
    gateway, datagrams = run(profile(route % 60_000, line=serial(scale, 9600), lan=lan)), FarSide(host)
    for count, byte in enumerate(WEIGHT + b"ST,", 1):
        scale.send(bytes([byte]))
        wait_for(lambda: gateway.port("line")["received"] == count)  # noqa: B023
    assert datagrams.some() == WEIGHT
    assert gateway.reload(profile(route % 50_000, line=serial(scale, 9600), lan=lan))
    scale.send(WEIGHT[3:] + b"second\r\n")
    assert [datagrams.some(), datagrams.some()] == [WEIGHT, b"second\r\n"]
    assert gateway.reload(profile(route % 20, line=serial(scale, 9600), lan=lan))
    scale.send(b"cut")
    assert datagrams.some() == b"cut"


@pytest.mark.parametrize("route_comes_later", [False, True])
def test_a_message_that_was_joined_in_its_middle_is_dropped(run, device, route_comes_later):
    scale, is_in = device(), threading.Event()

    def endless_weight():
        while not is_in.wait(0.005):
            scale.send(b"1")
        scale.send(b"234.5 kg\r\n" + WEIGHT)

    rig.in_background(endless_weight)
    delimited = profile(RAW + r', delimiter = "\r\n", pack_bytes = 4096', line=serial(scale), lan=SERVER)
    gateway = run(profile(RAW, line=serial(scale), lan=SERVER) if route_comes_later else delimited)
    wait_for(lambda: gateway.port("line")["received"])
    assert gateway.reload(delimited)
    client = gateway.client("lan")
    is_in.set()
    client.expect(WEIGHT)
    assert gateway.drops()["incomplete"]


def test_a_port_checks_its_input_whatever_another_program_left(run, device):
    scale = device()
    attributes = termios.tcgetattr(scale.fd)
    attributes[0] |= termios.BRKINT | termios.IGNPAR
    termios.tcsetattr(scale.fd, termios.TCSANOW, attributes)
    run(profile(RAW, line=serial(scale), lan=SERVER))
    assert termios.tcgetattr(scale.fd)[0] & (termios.BRKINT | termios.IGNPAR | termios.INPCK) == termios.INPCK


def test_on_can_each_message_starts_a_frame(run, device):
    gps = device()
    routes = [
        r"""line bus mode = "transparent", can_id = 0x10, delimiter = '\xFF'""",
        'lan bus mode = "frames"',
    ]
    client = run(profile(routes, line=serial(gps), bus=VIRTUAL, lan=SERVER)).client("lan")
    gps.send(b"123456789\xffA\xff")
    assert client.frames(3) == ["010#3132333435363738", "010#39FF", "010#41FF"]


@pytest.mark.parametrize("most", [1, 8])
def test_a_client_that_closes_its_sending_half_gets_its_reply_and_the_next_does_not(run, device, most):
    scale = device()
    gateway = run(profile(RAW, line=serial(scale), lan=f"{SERVER}, max_clients = {most}"))
    netcat = gateway.client("lan")
    netcat.send(b"P\r\n")
    netcat.handle.shutdown(socket.SHUT_WR)
    scale.expect(b"P\r\n")
    wait_for(lambda: not gateway.port("lan")["clients"])
    later = gateway.client("lan")
    scale.send(WEIGHT)
    netcat.expect(WEIGHT)
    assert netcat.some() == b""  # The line has been quiet.
    scale.send(b"next")
    later.expect(b"next")


def test_a_client_that_had_its_reply_keeps_nothing_from_the_next(run, device):
    scale = device()
    gateway = run(profile(RAW, line=serial(scale), lan=SERVER))
    first = gateway.client("lan")
    first.send(b"P")
    scale.expect(b"P")
    scale.send(WEIGHT)
    first.expect(WEIGHT)
    first.close()
    later = gateway.client("lan")
    scale.send(b"next")
    later.expect(b"next")


@pytest.fixture
def cnc(run, device):
    """A CNC that has sent XOFF. Without flow control, its port would count as stalled after 20 ms."""

    def start(route=RAW, extra=""):
        machine = device()
        attributes = termios.tcgetattr(machine.fd)
        attributes[0] |= termios.IXANY  # As another program may have left it.
        termios.tcsetattr(machine.fd, termios.TCSANOW, attributes)
        line = serial(machine) + ', flow_control = "xon-xoff", max_age_ms = 20'
        gateway = run(profile(route, extra, line=line, lan=SERVER))
        client = gateway.client("lan")
        machine.send(XOFF + b"x")
        wait_for(lambda: gateway.port("line")["received"] == 1)
        return gateway, machine, client

    return start


def test_a_cnc_that_sent_xoff_loses_nothing_even_if_the_sender_leaves(cnc, sgcan):
    gateway, machine, client = cnc()
    client.expect(b"x")
    rig.in_background(lambda: (client.send(PROGRAM), client.close()))
    port = wait_for(lambda: (port := gateway.port("line"))["holding"] and port)
    assert (port["stalled"], port["sent"]) == (False, 0)
    assert "holding" in sgcan("status").stdout
    machine.send(XON)
    machine.expect(PROGRAM[:100_000])
    machine.send(XOFF)
    wait_for(lambda: gateway.port("line")["holding"])
    machine.send(XON)
    machine.expect(PROGRAM[100_000:])
    port = gateway.port("line")
    assert (port["holding"], port["received"], gateway.drops()) == (False, 1, {})


@pytest.mark.parametrize("size", [100, len(PROGRAM)])
@pytest.mark.parametrize("event", ["unplug", "reload"])
def test_the_rest_of_a_program_never_follows_a_hole(cnc, event, size):
    gateway, machine, sender = cnc()
    sender.expect(b"x")
    listener = gateway.client("lan")
    rig.in_background(sender.send, PROGRAM[:size])
    wait_for(lambda: gateway.port("line")["holding"])
    if event == "reload":
        assert gateway.reload(gateway.profile.read_text().replace("max_age_ms = 20", "max_age_ms = 60000"))
        machine.send(XON)
    else:
        machine.unplug()
        gateway.wait_up("line", False)
        late = rig.connect(gateway.port("lan")["place"])
        late.send(b"N1")
        assert late.some() == b""
        machine.plug()
    gateway.wait_up("line")
    assert sender.some() == b"" and gateway.drops()["port-down"]
    listener.send(b"%\nO2\n")
    machine.expect(b"%\nO2\n")


def reset(client):
    client.handle.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    client.close()


@pytest.mark.parametrize("size", [100, 100_000, len(PROGRAM)])
@pytest.mark.parametrize("ending", ["reset", "half-close and reset", "purge", "close and purge"])
def test_the_rest_of_a_held_program_can_be_dropped(cnc, sgcan, ending, size):
    gateway, machine, sender = cnc()
    sender.expect(b"x")
    listener = gateway.client("lan")
    sender.handle.setblocking(False)
    sender.handle.send(PROGRAM[:size])
    wait_for(lambda: gateway.port("line")["holding"])
    if ending == "half-close and reset":
        sender.handle.shutdown(socket.SHUT_WR)
    if ending.endswith("reset"):
        reset(sender)
    else:
        if ending == "close and purge":
            sender.close()
        assert sgcan("purge", "line").stdout == "Dropped what was waiting for line.\n"
    gateway.wait_drops("purged")
    machine.send(XON)
    listener.send(b"%\nO2\n")
    machine.expect(b"%\nO2\n")
    assert ending != "purge" or sender.some() == b""


def test_a_sender_that_has_closed_normally_loses_nothing_when_the_cnc_speaks(cnc):
    gateway, machine, sender = cnc()
    sender.expect(b"x")
    sender.send(b"O1")
    sender.close()
    wait_for(lambda: gateway.port("line")["holding"] and not gateway.port("lan")["clients"])
    wait_for(lambda: machine.send(b"y") or gateway.drops()["no-peer"])
    machine.send(XON)
    machine.expect(b"O1")


def test_another_clients_reset_drops_no_program(cnc):
    gateway, machine, sender = cnc()
    earlier, listener = gateway.client("lan"), gateway.client("lan")
    machine.send(XON)
    earlier.send(b"O1")
    machine.expect(b"O1")
    machine.send(XOFF + b"y")
    sender.expect(b"xy")
    sender.send(b"O2")
    wait_for(lambda: gateway.port("line")["holding"])
    reset(earlier)
    reset(listener)
    wait_for(lambda: len(gateway.port("lan")["clients"]) == 1)
    machine.send(XON)
    machine.expect(b"O2")


def test_purge_drops_what_a_program_has_written_to_a_pty(run, device, keep, sgcan, tmp_path):
    machine = device()
    line = serial(machine) + ', flow_control = "xon-xoff", queue_bytes = 1024'
    gateway = run(profile('app line mode = "raw"', line=line, app=rig.pty(tmp_path / "app")))
    program = keep(rig.open_line(tmp_path / "app"))
    assert "Nothing was waiting" in sgcan("purge", "line").stdout
    assert "those are: line, app" in sgcan("purge", "cnc", status=2).stderr
    machine.send(XOFF + b"x")
    program.expect(b"x")
    program.send(PROGRAM[:6000])
    wait_for(lambda: gateway.port("line")["holding"])
    sgcan("purge", "line")
    machine.send(XON)
    program.send(b"%")
    machine.expect(b"%")


def test_what_came_during_an_outage_never_reaches_a_cnc(run, device):
    machine = device(plugged=False)
    line = serial(machine) + ', flow_control = "xon-xoff", max_age_ms = 60000'
    gateway = run(profile(RAW, line=line, lan='type = "udp-server", listen = "127.0.0.1:0"'))
    sender = rig.connect(gateway.port("lan")["place"], socket.SOCK_DGRAM)
    sender.send(b"N500")
    wait_for(lambda: gateway.port("lan")["received"])
    machine.plug()
    gateway.wait_up("line")
    sender.send(b"%")
    machine.expect(b"%")


def test_a_server_that_feeds_a_cnc_is_called_again_after_a_hole(run, device, keep):
    machine, (server, address) = device(), rig.narrow_server()
    gateway = run(profile(RAW, line=serial(machine) + ', flow_control = "xon-xoff"', lan=rig.client(address)))
    first = keep(FarSide(keep(server).accept()[0]))
    first.send(b"N1")
    machine.expect(b"N1")
    machine.unplug()
    assert first.some() == b""
    machine.plug()
    gateway.wait_up("line")
    keep(FarSide(server.accept()[0])).send(b"N1")
    machine.expect(b"N1")


def test_idle_restart_spares_a_port_that_waits_for_xon(cnc):
    gateway, machine, client = cnc(extra="gateway.idle_restart_s = 2")
    client.send(b"M30")
    gateway.let_pass(2.5)
    assert gateway.port("line")["outages"] == 0
    machine.send(XON)
    machine.expect(b"M30")


def test_a_modbus_request_expires_while_waiting_for_xon(cnc):
    gateway, machine, client = cnc(
        'lan line mode = "modbus-gateway", slave_protocol = "ascii", timeout_ms = 100'
    )
    client.send(mbap.wrap(1, bytes.fromhex("01 06 0000 0001")))
    client.expect("0001 0000 0003 01 86 0B")
    wait_for(lambda: not gateway.port("line")["queued"])
    machine.send(XON + b"x")
    wait_for(lambda: gateway.port("line")["received"] == 2)
    client.send(mbap.wrap(2, bytes.fromhex("01 03 0000 0001")))
    machine.expect(b":010300000001FB\r\n")


def test_the_device_is_sent_xoff_while_its_data_cannot_leave(run, device):
    fast, slow = device(), device()
    keys = ', flow_control = "xon-xoff", queue_bytes = 16384'
    gateway = run(profile('a b mode = "raw"', a=serial(fast) + keys, b=serial(slow) + keys))
    slow.send(XOFF + b"x")
    fast.expect(b"x")
    fast.send(PROGRAM[:10_000])
    fast.expect(XOFF)
    slow.send(XON)
    slow.expect(PROGRAM[:10_000])
    fast.expect(XON)
    assert gateway.drops() == {}


def test_with_rts_cts_the_device_is_not_read_while_its_data_cannot_leave(run, device):
    fast, slow = device(), device()
    ports = {
        "a": serial(fast) + ', flow_control = "rts-cts"',
        "b": serial(slow) + ', flow_control = "xon-xoff"',
    }
    gateway = run(profile('a b mode = "raw"', **ports))
    slow.send(XOFF + b"x")
    fast.expect(b"x")
    rig.in_background(fast.send, PROGRAM)
    wait_for(lambda: gateway.port("b")["holding"])
    slow.send(XON)
    slow.expect(PROGRAM)
    assert termios.tcgetattr(fast.fd)[2] & termios.CRTSCTS


def test_without_the_keys_xon_and_xoff_are_data_and_a_pty_has_no_lines(run, device):
    line = device()
    gateway = run(profile(RAW, line=serial(line) + ", dtr = false", lan=SERVER))
    client = gateway.client("lan")
    line.send(XOFF + XON)
    client.expect(XOFF + XON)
    port = gateway.port("line")
    assert [port[key] for key in ("cts", "dsr", "dcd", "holding")] == [None, None, None, False]
    assert "has no DTR line" in port["warnings"][0]


@pytest.mark.parametrize(
    ("route", "keys", "wanted"),
    [
        ('lan line mode = "modbus-tcp"', 'flow_control = "xon-xoff"', "flow_control: .*Modbus RTU"),
        ('line bus mode = "modbus"', 'flow_control = "XON/XOFF"', "flow_control: .*Modbus RTU"),
        (
            'line lan mode = "modbus-gateway", slave_protocol = "ascii"',
            'flow_control = "xon-xoff"',
            "flow_control: .*Modbus RTU",
        ),
        (RAW, 'flow_control = "rts-cts", rs485 = "kernel"', "flow_control: .*rs485"),
        (RAW, 'flow_control = "rts-cts", rts = true', "rts: .*drives RTS"),
        (RAW, 'rs485 = "rts", rts = false', "rts: .*drives RTS"),
    ],
)
def test_keys_that_cannot_go_together(route, keys, wanted):
    with pytest.raises(ProfileError, match=f"ports.line.{wanted}"):
        parse_profile(profile(route, line=f"{serial('/dev/ttyS0')}, {keys}", lan=SERVER, bus=VIRTUAL))


@pytest.mark.parametrize(
    ("path", "mode", "wanted"),
    [
        ("/dev/ttyS0", '"frames"', "it stays down"),
        ("socket://a:1", '"transparent", can_id = 1', "does nothing"),
    ],
)
def test_where_xon_xoff_is_likely_a_mistake(path, mode, wanted):
    text = profile(f"line bus mode = {mode}", line=serial(path) + ', flow_control = "xon-xoff"', bus=VIRTUAL)
    (warning,) = describe.warnings(parse_profile(text))
    assert wanted in warning
