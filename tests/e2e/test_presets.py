"""Presets as they ship, with only their devices and addresses replaced."""

import re
import socket
from pathlib import Path

import pytest

from sgcan import parse_profile
from sgcan.profile import shipped, values
from sgcan.profile.model import PRIVATE_NETWORKS
from sgcan.wire import search
from sgcan.wire.modbus import mbap, rtu
from tests.modes.modbus.site import TO_A, A, B, Site
from tools.rig import PATIENCE, client, connect, profile, wait_for
from tools.simulate.world import traits_of

h = bytes.fromhex
WRITE = h("01 06 0010 1234")
READ_1, REPLY_1 = h("01 03 0001 0001"), h("01 03 02 1111")
READ_2, REPLY_2 = h("01 03 0002 0001"), h("01 03 02 2222")


@pytest.fixture
def scada_site(run, device):
    """`sg-modbus-scada`, its PLC and its slave. A `modbus` route on the virtual bus is the far box."""
    plc, slave = device(), device()
    text = (
        shipped.presets()["sg-modbus-scada"]
        .replace("/dev/ttyUSB0", str(plc.path))
        .replace('"socketcan"', '"virtual"')
        .replace("0.0.0.0:502", "127.0.0.1:0")
        # The test plays the slave, and on a busy machine may take longer than a real one.
        .replace("timeout_ms = 400", f"timeout_ms = {PATIENCE * 1000:.0f}")
        .replace("max_age_ms = 900", f"max_age_ms = {PATIENCE * 1000:.0f}")
    )
    far_box = f"""
        [ports.far]
        type = "serial"
        device = "{slave.path}"
        [routes.far]
        between = ["far", "bus"]
        mode = "modbus"
    """
    return run(text + far_box), plc, slave


def test_the_scada_preset_serves_both_masters_and_lets_only_the_plc_write(scada_site, keep):
    gateway, plc, slave = scada_site
    scada = keep(gateway.client("lan"))

    # The PLC asks while the SCADA's request is out, and either reply would fit either request.
    scada.send(mbap.wrap(1, READ_1))
    slave.expect(rtu.add_crc(READ_1))
    plc.send(rtu.add_crc(READ_2))
    wait_for(lambda: gateway.port("line")["received"])
    slave.send(rtu.add_crc(REPLY_1))
    scada.expect(mbap.wrap(1, REPLY_1))
    slave.expect(rtu.add_crc(READ_2))
    slave.send(rtu.add_crc(REPLY_2))
    plc.expect(rtu.add_crc(REPLY_2))  # With nothing of the SCADA's before it.

    scada.send(mbap.wrap(2, h("01 06 0010 FFFF")))
    scada.expect(mbap.wrap(2, h("01 86 01")))
    plc.send(rtu.add_crc(WRITE))
    slave.expect(rtu.add_crc(WRITE))  # With no write of the SCADA's before it.
    slave.send(rtu.add_crc(WRITE))
    plc.expect(rtu.add_crc(WRITE))

    outsider = keep(connect(gateway.port("lan")["place"], bind=("127.0.0.2", 0)))
    assert outsider.some() == b""
    assert gateway.port("lan")["drops"] == {"not-allowed": 1}


@pytest.mark.parametrize("delay", [0.35, 0.5, 0.9, 1.15])
def test_with_the_scada_presets_times_a_slow_reply_to_the_scada_never_reaches_the_plc(delay):
    site, preset = Site(), parse_profile(shipped.presets()["sg-modbus-scada"])
    site.router.configure({name: (p, traits_of(p)) for name, p in preset.ports.items()}, preset.routes, 0)
    for name in preset.ports:
        site.up(name, 0)
    assert site.tcp("lan", A, 1) == [f"bus {A}"]
    site.wait(1 + delay - 0.05)
    site.rtu("line", B, 1 + delay - 0.05)
    said = site.wait(1 + delay) + site.can(TO_A, 1 + delay) + site.wait(5)
    assert f"bus {h(B).hex()}" in said and f"line {h(TO_A).hex()}" not in said


PAGES = "".join(page.read_text("utf-8") for page in sorted(Path(__file__).parents[2].glob("docs/*.md")))
SHOWN = shipped.presets() | {"docs": "\n[end]\n".join(re.findall(r"```toml\n(.*?)```", PAGES, re.S))}


@pytest.mark.parametrize("name", SHOWN)
def test_whatever_listens_beyond_loopback_allows_only_private_networks(name):
    """Also in the lines that are commented out."""
    for table in re.split(r"(?m)^(?:# )?\[.*", SHOWN[name]):
        if re.search(r'\blisten = "(?!127\.)', table):
            (allow,) = re.findall(r"\ballow = \[(.*)\]", table)
            for network in values.networks(allow.replace('"', "")):
                assert any(network.version == n.version and network.subnet_of(n) for n in PRIVATE_NETWORKS)
        if re.search(r'(?m)^(# )?bind = "', table):  # It hears only its peer, unless that is a broadcast.
            assert re.search(r'connect = "192\.168\.0\.(?!255)', table)


def test_the_probe_answers_only_those_in_allow(run, keep):
    text = profile(extra='[probe]\nlisten = "127.0.0.1:0"\nport = "net"', net=client("127.0.0.1:1", "udp"))
    assert parse_profile(text).probe.allow == PRIVATE_NETWORKS
    gateway = run(text + 'allow = ["127.0.0.1"]')
    place = gateway.status()["services"]["probe"]["place"]
    outsider, insider = (keep(connect(place, socket.SOCK_DGRAM, (f"127.0.0.{n}", 0))) for n in (2, 1))
    outsider.send(search.PROBE)
    insider.send(search.PROBE)
    assert insider.some()
    with pytest.raises(TimeoutError):
        outsider.some(timeout=0)
