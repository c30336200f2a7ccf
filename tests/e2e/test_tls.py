import contextlib
import ssl

import can
import pytest

from tools.rig import (
    SERVER,
    VIRTUAL,
    client,
    connect,
    in_background,
    narrow_server,
    profile,
    records,
    wait_for,
)

pytestmark = pytest.mark.usefixtures("certificates")
ROUTES = ['secure bus mode = "frames"', 'plain bus mode = "frames"']


def site(run, secure, tls):
    return run(profile(ROUTES, secure=f"{secure}, tls = {tls}", plain=SERVER, bus=VIRTUAL))


def test_two_gateways_with_client_certificates(run):
    server = site(run, SERVER, '{ cert = "server.pem", ca = "ca.pem" }')
    tls = '{ ca = "ca.pem", cert = "client.pem", server_name = "site.test" }'
    near, far = server.client("plain"), site(run, client(server.port("secure")["place"]), tls).client("plain")
    far.send(records("001#01") * 5000)
    near.expect(records("001#01") * 5000)
    near.send(records("002#02"))
    far.expect(records("002#02"))


@pytest.mark.parametrize(
    ("certificate", "tls", "message"),
    [
        ("expired", '{ ca = "ca.pem" }', "has expired"),
        ("server", '{ ca = "ca.pem", server_name = "other.test" }', "another name"),
        ("server", "true", "not signed by a trusted CA"),
        ("server", '{ ca = "missing.pem" }', "missing.pem"),
    ],
)
def test_a_client_verifies_and_says_why_not(run, certificate, tls, message):
    server = site(run, SERVER, f'{{ cert = "{certificate}.pem" }}')
    port = site(run, client(server.port("secure")["place"]), tls).port("secure")
    assert not port["up"] and message in port["error"]


@pytest.mark.parametrize("certificate", ["", ', cert = "untrusted.pem"'])
def test_a_wrong_client_gets_nothing(run, certificate):
    server = site(run, SERVER, '{ cert = "server.pem", ca = "ca.pem" }')
    connect(server.port("secure")["place"]).send(records("001#01"))
    refused = site(run, client(server.port("secure")["place"]), f'{{ ca = "ca.pem"{certificate} }}')
    refused.client("plain").send(records("001#01"))
    server.wait_drops("tls-refused", 4)
    port = refused.port("secure")
    assert (port["up"], port["sent"], port["outages"]) == (False, 0, 0)
    assert "refuses our certificate" in port["error"]
    with pytest.raises(can.CanInitializationError, match="refuses our certificate"):
        tls = {"ca": refused.profile.with_name("ca.pem")}
        can.Bus(f"tls://{server.port('secure')['place']}", "canet", tls=tls, ignore_config=True)
    assert (server.port("secure")["clients"], server.port("secure")["received"]) == ([], 0)


def test_a_late_refusal_takes_the_port_down_and_is_counted(run, keep, certificates):
    listener, address = narrow_server()
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=certificates / "ca.pem")
    context.load_cert_chain(certificates / "server.pem")
    context.verify_mode = ssl.CERT_REQUIRED
    incoming, outgoing, accepted = ssl.MemoryBIO(), ssl.MemoryBIO(), []
    session = context.wrap_bio(incoming, outgoing, server_side=True)

    def step(sock):
        incoming.write(sock.recv(65536))
        with contextlib.suppress(ssl.SSLError):
            session.do_handshake()
        sock.sendall(outgoing.read())

    def greet():
        accepted.append(keep(listener).accept()[0])
        step(accepted[0])

    in_background(greet)
    gateway = site(run, client(address), '{ ca = "ca.pem" }')
    gateway.client("plain").send(records("001#01"))
    wait_for(lambda: gateway.port("secure")["sent"])
    step(keep(accepted[0]))
    wait_for(lambda: "refuses our certificate" in gateway.port("secure")["error"])
    assert gateway.drops() == {"unread": 13}


def test_a_burst_just_before_a_clean_close_arrives_whole(run, certificates):
    server = site(run, SERVER, '{ cert = "server.pem" }')
    node, context = server.client("plain"), ssl.create_default_context(cafile=certificates / "ca.pem")
    with context.wrap_socket(
        connect(server.port("secure")["place"]).handle, server_hostname="site.test"
    ) as sock:
        sock.sendall(records("001#01") * 4000)
        sock.unwrap()
    node.expect(records("001#01") * 4000)
    wait_for(lambda: not server.port("secure")["clients"])


def test_the_plug_in_and_a_renewed_certificate(run, certificates):
    server = site(run, SERVER, '{ cert = "expired.pem" }')
    node = server.client("plain")
    arguments = {
        "interface": "canet",
        "channel": f"tcp://{server.port('secure')['place']}",
        "ignore_config": True,
    }
    with pytest.raises(can.CanInitializationError, match="expired") as caught:
        can.Bus(tls={"ca": certificates / "ca.pem"}, **arguments)
    assert isinstance(caught.value.__cause__, ssl.SSLCertVerificationError)
    (certificates / "server.pem").replace(certificates / "expired.pem")
    assert server.reload()
    with can.Bus(tls={"ca": certificates / "ca.pem"}, **arguments) as bus:
        wait_for(lambda: server.port("secure")["clients"])
        node.send(records("002#02", "003#03"))
        assert [bus.recv(20).arbitration_id for _ in range(2)] == [2, 3]
        bus.send(can.Message(arbitration_id=1, data=b"\1"))
        assert node.frames(1) == ["00000001#01"]
