import json
import re

import pytest

from sgcan.wire.modbus.rtu import add_crc
from tools.rig import SERVER, VIRTUAL, free_port, profile, pty

UDP = SERVER.replace("tcp", "udp")
FAR = 'far bus mode = "modbus"'
# By how the master comes in: its scheme, its port, and the routes.
GATEWAYS = {
    "tcp": ("tcp://", SERVER, ['near far mode = "modbus-tcp"']),
    "udp across CAN": ("udp://", UDP, ['near bus mode = "modbus-tcp"', FAR]),
    "a slower gateway": ("tcp://", SERVER, ['near far mode = "modbus-tcp", timeout_ms = 2500']),
    "a short queue": ("tcp://", SERVER, ['near far mode = "modbus-tcp", max_age_ms = 100']),
    "rtu+tcp": ("rtu+tcp://", SERVER, ['near bus mode = "modbus"', FAR]),
    "a line": ("", None, ['near far mode = "modbus-gateway"']),
    "two boxes": ("", None, ['near bus mode = "modbus"', FAR]),
    "a box and a queue": ("", None, ['near bus mode = "modbus"', 'bus far mode = "modbus-gateway"']),
}


@pytest.mark.parametrize("gateway", GATEWAYS)
def test_through_our_own_gateway(site, tmp_path, gateway):
    scheme, near, routes = GATEWAYS[gateway]
    status = site.gateway(
        profile(routes, near=near or pty(tmp_path / "near"), far=pty(tmp_path / "far"), bus=VIRTUAL)
    )
    site.slave(tmp_path / "far", "-u", "2,3,5,8")
    target = scheme + status["ports"]["near"]["place"]
    assert json.loads(site.master(target, "scan", "-u", "1-8", "--json").stdout) == {"units": [2, 3, 5, 8]}


@pytest.mark.parametrize("scheme", ["tcp", "rtu+tcp"])
def test_a_slave_on_the_network(site, scheme):
    site.slave(target := f"{scheme}://127.0.0.1:{free_port()}", "-u", "2,4")
    assert site.master(target, "scan", "-u", "1-4").stdout == "Units: 2, 4\n"


def test_a_slow_slave_is_found(site, site_cable):
    site.slave(site_cable[0], "-u", "1,4", "--fault", "late=1", "--late-ms", 700)
    assert site.master(site_cable[1], "scan", "-u", "1-4").stdout == "Units: 1, 4\n"


def test_a_slow_slave_whose_reply_a_gateway_keeps_back(site, tmp_path):
    near, far = tmp_path / "near", tmp_path / "far"
    routes = ['near bus mode = "modbus-gateway"', FAR, 'slow bus mode = "modbus"']
    site.gateway(profile(routes, near=pty(near), far=pty(far), slow=pty(tmp_path / "slow"), bus=VIRTUAL))
    site.slave(far, "-u", "1,3")
    site.slave(tmp_path / "slow", "-u", 2, "--fault", "late=1", "--late-ms", 400)
    assert site.master(near, "scan", "-u", "1-3").stdout == "Units: 1, 2, 3\n"


def test_many_silent_units_behind_a_queue(site, tmp_path):
    near, far = tmp_path / "near", tmp_path / "far"
    site.gateway(profile(GATEWAYS["a box and a queue"][2], near=pty(near), far=pty(far), bus=VIRTUAL))
    site.slave(far, "-u", "1,10")
    assert site.master(near, "scan", "-u", "1-10").stdout == "Units: 1, 10\n"


def test_an_exception_is_a_unit_and_a_damaged_reply_is_shown(site):
    answers = {1: add_crc(b"\1\x83\2"), 2: bytes.fromhex("02 03 02 0000 DEAD")}
    done = site.master(site.scripted(lambda request: answers.get(request[0])), "scan", "-u", "1-3")
    assert done.stdout == "Units: 1\n" and "unit 2: damaged reply: 02 03 02 00 00 DE AD" in done.stderr


def test_a_given_timeout_makes_one_pass(site):
    asked = []
    target = site.scripted(lambda request: asked.append(request[0]))
    assert "No unit" in site.master(target, "scan", "-u", "1-3", "--timeout", 0.3, status=1).stdout
    assert asked == [1, 2, 3]


def test_a_silent_unit_costs_only_the_timeout(site):
    times = []
    site.master(site.scripted(lambda _: times.append(site.now)), "scan", "--timeout", 0.2, status=1)
    assert len(times) == 247 and times[-1] - times[0] < 246 * 0.203


def test_a_unit_that_is_slower_than_the_timeout_is_reported(site):
    target = site.timed(lambda request: [(0.5, add_crc(b"\1\3\2\0\0"))] if request[0] == 1 else [])
    done = site.master(target, "scan", "-u", "1-4", "--timeout", 0.2)
    assert done.stdout == "Units: 1\n" and re.search(r"A reply took 0\.[56] s", done.stderr)


def test_when_nothing_is_found_it_says_what_was_heard(site):
    done = site.master(site.scripted(add_crc), "scan", "-u", "1-2", "--timeout", 1, "--no-echo", status=1)
    assert "add --echo" in done.stderr
