"""pyserial's RFC 2217 client, and bare sockets for what that cannot send."""

import termios

import pytest
import serial as pyserial

from sgcan import ProfileError, parse_profile
from tools import rig
from tools.rig import PATIENCE, SERVER, VIRTUAL, profile, serial, wait_for

ROUTE = 'lan line mode = "raw", rfc2217 = true'
EVERY_BYTE = bytes(range(256)) + b"\xff\xff\r\0\r\n"

pytestmark = pytest.mark.filterwarnings("ignore:set(Daemon|Name):DeprecationWarning")


def speed(line):
    return termios.tcgetattr(line.fd)[5]


@pytest.fixture
def site(run, device, keep):
    def start(keys=""):
        line = device()
        gateway = run(profile(ROUTE, line=serial(line, 9600) + keys, lan=SERVER))
        url = f"rfc2217://{gateway.port('lan')['place']}?timeout={PATIENCE}"
        return (
            gateway,
            line,
            lambda *given, **more: keep(pyserial.serial_for_url(url, *given, timeout=PATIENCE, **more)),
        )

    return start


def test_a_client_sets_the_line_and_the_profile_returns_when_it_leaves(site):
    gateway, line, connect = site()
    client = connect(19200, bytesize=7, parity="E", stopbits=2)
    assert speed(line) == termios.B19200 and termios.tcgetattr(line.fd)[2] & termios.CSTOPB
    assert gateway.port("line")["place"].endswith("19200 7E2")
    client.write(EVERY_BYTE)
    line.expect(EVERY_BYTE)
    line.send(EVERY_BYTE)
    assert client.read(len(EVERY_BYTE)) == EVERY_BYTE
    client.dtr = client.rts = False
    client.send_break(0.01)
    assert client.cts is False and gateway.route("lan-line")["owner"]
    client.close()
    wait_for(lambda: gateway.route("lan-line")["owner"] is None)
    assert speed(line) == termios.B9600 and not termios.tcgetattr(line.fd)[2] & termios.CSTOPB
    assert (gateway.port("line")["outages"], gateway.drops()) == (0, {})


def test_an_impossible_rate_and_a_second_client_are_refused(site):
    gateway, line, connect = site()
    first = connect(4800)
    with pytest.raises(ValueError, match="rejected"):
        connect(19200)
    second = connect(4800)
    second.close()
    with pytest.raises(ValueError, match="rejected"):
        first.baudrate = 3
    assert speed(line) == termios.B4800 and "refused a client's baudrate = 3" in gateway.log


def test_the_clients_settings_outlast_an_unplugging_but_not_the_client(site):
    gateway, line, connect = site()
    client = connect(19200)
    for wanted in (termios.B19200, termios.B9600):
        line.unplug()
        gateway.wait_up("line", False)
        if wanted == termios.B9600:
            client.close()
            wait_for(lambda: gateway.route("lan-line")["owner"] is None)
        line.plug()
        gateway.wait_up("line")
        assert speed(line) == wanted


def test_a_change_waits_for_the_data_before_it(site):
    gateway, line, _ = site(', flow_control = "xon-xoff"')
    client = gateway.client("lan")
    line.send(b"\x13x")
    client.until(b"x")
    rig.in_background(client.send, b"slow" + bytes.fromhex("FFFA2C 01 00004B00 FFF0") + bytes(200_000))
    wait_for(lambda: gateway.port("line")["holding"])
    assert speed(line) == termios.B9600 and gateway.port("lan")["received"] < 20_000
    line.send(b"\x11")
    line.expect(b"slow" + bytes(200_000))
    assert speed(line) == termios.B19200


@pytest.mark.parametrize("ending", ["purged", "client-left"])
def test_data_stopped_by_a_clients_own_flow_control_does_not_keep_the_line(site, ending):
    gateway, line, connect = site(", max_age_ms = 50")
    client = connect(19200, xonxoff=True)
    line.send(b"\x13x")
    assert client.read(1) == b"x"
    client.write(b"held")
    wait_for(lambda: gateway.port("line")["holding"])
    if ending == "purged":
        client.reset_output_buffer()
    client.close()
    wait_for(lambda: gateway.route("lan-line")["owner"] is None)
    assert (speed(line), gateway.drops()) == (termios.B9600, {ending: 1})
    connect(9600).write(b"next")
    line.expect(b"next")


def test_a_client_frees_the_line_even_if_its_close_waits_behind_its_data(site):
    gateway, line, connect = site(", max_age_ms = 50")
    client = connect(19200, xonxoff=True)
    line.send(b"\x13x")
    assert client.read(1) == b"x"
    client.write(bytes(400_000))
    client.close()
    wait_for(lambda: gateway.route("lan-line")["owner"] is None)
    assert speed(line) == termios.B9600


@pytest.mark.parametrize("asked", [{}, {"rtscts": True}])
def test_a_client_cannot_end_the_profiles_flow_control(site, sgcan, asked):
    gateway, line, connect = site(', flow_control = "xon-xoff"')
    with pytest.raises(ValueError, match="rejected"):
        connect(9600, **asked)
    assert termios.tcgetattr(line.fd)[0] & termios.IXON
    wait_for(lambda: "pass xonxoff=True" in gateway.log and not gateway.route("lan-line")["owner"])
    connect(9600, xonxoff=True).write(b"%")
    line.expect(b"%")
    assert "owns the line" in sgcan("status").stdout


def test_a_reload_of_its_route_closes_the_clients_and_sets_the_line_back(site):
    gateway, line, connect = site()
    connect(19200)
    assert gateway.reload(gateway.profile.read_text().replace("true", "false"))
    wait_for(lambda: speed(line) == termios.B9600 and not gateway.port("lan")["clients"])
    gateway.client("lan").send(b"\xff\x01")
    line.expect(b"\xff\x01")


def test_one_gateway_is_the_client_of_another(site, run):
    gateway, line, _ = site()
    remote = serial(f"rfc2217://{gateway.port('lan')['place']}", 4800)
    near = run(profile('lan line mode = "raw"', line=remote, lan=SERVER))
    near.client("lan").send(EVERY_BYTE)
    line.expect(EVERY_BYTE)
    assert (speed(line), near.port("line")["cts"]) == (termios.B4800, False)


@pytest.mark.parametrize(
    ("routes", "wanted"),
    [
        (['lan other mode = "raw", rfc2217 = true'], "needs a serial port"),
        ([ROUTE + ", one_way = true"], "remove `one_way`"),
        ([ROUTE, 'lan bus mode = "frames"'], "would get Telnet"),
        ([ROUTE, 'line bus mode = "modbus"'], "would set port"),
        ([ROUTE, 'other line mode = "raw", rfc2217 = true'], "would set port"),
    ],
)
def test_profiles_that_cannot_have_rfc2217_are_refused(routes, wanted):
    with pytest.raises(ProfileError, match=f"rfc2217: .*{wanted}"):
        parse_profile(profile(routes, line=serial("/dev/ttyS0"), lan=SERVER, other=SERVER, bus=VIRTUAL))
