import json
import socket

import pytest

from sgcan import Gateway, __version__, parse_profile
from sgcan.manage.at import services
from tools.rig import SERVER, connect, free_port, profile, serial, wait_for

UDP = socket.SOCK_DGRAM


@pytest.fixture
def box(run, device):
    line = device()
    table = '[at]\nlisten = "127.0.0.1:0"\nserial = "uart1"\nallow = ["127.0.0.1"]\necho = true'
    gateway = run(profile('socka1 uart1 mode = "raw"', table, socka1=SERVER, uart1=serial(line)))
    return gateway, line, gateway.status()["services"]["at"]["place"]


def test_search_and_commands_over_udp(box):
    gateway, _, address = box
    tool, port = connect(address, UDP), free_port()

    def ask(text):
        tool.send(text)
        return tool.some()

    connect(address, UDP, bind=("127.0.0.2", 0)).send(b"www.usr.cn")
    assert ask(b"AT+VER\r") == b"\r\nERR6\r\n"
    wait_for(lambda: "ignored 127.0.0.2" in gateway.log)
    assert ask(b"www.usr.cn") == f"127.0.0.1,000000000000,sgcan,{__version__}".encode()
    assert ask(b"AT+SOCKA1=TCPS,127.0.0.1,%d\r\n" % port) == b"\r\n+OK\r\n"
    assert ask(b"AT+SOCKPORTA1\r") == b"\r\n+OK=%d\r\n" % port
    assert gateway.port("socka1")["place"] != f"127.0.0.1:{port}"
    assert ask(b"AT+Z\r") == b"\r\n+OK\r\n"
    wait_for(lambda: gateway.port("socka1")["place"] == f"127.0.0.1:{port}")
    assert [ask(b"AT+ENTM\r"), ask(b"AT+VER\r")] == [b"\r\n+OK\r\n", b"\r\nERR6\r\n"]


def test_commands_on_the_serial_port(box):
    gateway, line, _ = box
    client = gateway.client("socka1")
    line.send(b"++")
    client.expect(b"++")
    for said, answer in [(b"+++", b"a"), (b"a", b"+OK"), (b"AT+E=OFF\r", b"AT+E=OFF\r\r\n+OK\r\n")]:
        line.send(said)
        line.expect(answer)
    client.send(b"muted")
    gateway.wait_drops("at-mode")
    line.send(b"AT+UART1=9600,8,1,NONE,NFC\rAT+Z\r")
    line.expect(b"\r\n+OK\r\n" * 2)
    wait_for(lambda: "reloaded" in gateway.log)
    assert "9600" in gateway.port("uart1")["place"]
    line.send(b"data")
    client.expect(b"data")


def test_discover_finds_both_kinds(run, sgcan):
    search, probe = free_port(UDP), free_port(UDP)
    extra = f'at.listen = "127.0.0.1:{search}"\nprobe = {{ listen = "127.0.0.1:{probe}", port = "net" }}'
    gateway = run(profile(extra=extra, net=SERVER.replace("tcp", "udp")))
    done = sgcan("discover", "127.0.0.1", "--search-port", search, "--probe-port", probe, "--json")
    usr, gy = json.loads(done.stdout)
    assert (usr["name"], gy["device"]) == ("sgcan", gateway.port("net")["place"])


def test_a_udp_session_ends_30_s_after_its_last_command(monkeypatch):
    now = [0]
    monkeypatch.setattr(services, "monotonic", lambda: now[0])
    with Gateway(parse_profile(profile(extra='at.listen = "127.0.0.1:0"', lan=SERVER))) as gateway:
        tool, answers = connect(gateway.status()["services"]["at"]["place"], UDP), []
        for now[0], text in [(0, b"www.usr.cn"), (29, b"AT+MID\r"), (58, b"AT+MID=x\r"), (88, b"AT+MID\r")]:
            tool.send(text)
            answers.append(tool.some().strip())
    assert answers[1:] == [b"+OK=sgcan", b"ERR5", b"ERR6"]
