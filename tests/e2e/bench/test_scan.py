import json

import pytest

from sgcan.wire.modbus.rtu import add_crc
from tools.rig import SERVER, VIRTUAL, profile, pty, wait_for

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
def test_through_our_own_gateway(run, slave, sgcan, tmp_path, gateway):
    scheme, near, routes = GATEWAYS[gateway]
    running = run(
        profile(routes, near=near or pty(tmp_path / "near"), far=pty(tmp_path / "far"), bus=VIRTUAL)
    )
    slave(tmp_path / "far", "-u", "2,3,5,8")
    target = scheme + running.port("near")["place"]
    assert json.loads(sgcan("master", target, "scan", "-u", "1-8", "--json").stdout) == {
        "units": [2, 3, 5, 8]
    }


def test_a_slow_slave_is_found(sgcan, slave, cable):
    slave(cable[0], "-u", "1,4", "--fault", "late=1", "--late-ms", 700)
    assert sgcan("master", cable[1], "scan", "-u", "1-4").stdout == "Units: 1, 4\n"


def test_a_slow_slave_whose_reply_a_gateway_keeps_back(run, sgcan, slave, tmp_path):
    near, far = tmp_path / "near", tmp_path / "far"
    routes = ['near bus mode = "modbus-gateway"', FAR, 'slow bus mode = "modbus"']
    run(profile(routes, near=pty(near), far=pty(far), slow=pty(tmp_path / "slow"), bus=VIRTUAL))
    slave(far, "-u", "1,3")
    slave(tmp_path / "slow", "-u", 2, "--fault", "late=1", "--late-ms", 400)
    assert sgcan("master", near, "scan", "-u", "1-3").stdout == "Units: 1, 2, 3\n"


def test_many_silent_units_behind_a_queue(run, sgcan, slave, tmp_path):
    near, far = tmp_path / "near", tmp_path / "far"
    run(profile(GATEWAYS["a box and a queue"][2], near=pty(near), far=pty(far), bus=VIRTUAL))
    slave(far, "-u", "1,10")
    assert sgcan("master", near, "scan", "-u", "1-10").stdout == "Units: 1, 10\n"


def test_an_exception_is_a_unit_and_a_damaged_reply_is_shown(sgcan, scripted):
    answers = {1: add_crc(b"\1\x83\2"), 2: bytes.fromhex("02 03 02 0000 DEAD")}
    done = sgcan("master", scripted(lambda request: answers.get(request[0]), line=True), "scan", "-u", "1-3")
    assert done.stdout == "Units: 1\n" and "unit 2: damaged reply: 02 03 02 00 00 DE AD" in done.stderr


def test_a_given_timeout_makes_one_pass(sgcan, scripted):
    asked = []
    target = scripted(lambda request: asked.append(request[0]))
    assert "No unit" in sgcan("master", target, "scan", "-u", "1-3", "--timeout", 0.3, status=1).stdout
    wait_for(lambda: len(asked) >= 3)
    assert asked == [1, 2, 3]


def test_when_nothing_is_found_it_says_what_was_heard(sgcan, scripted):
    done = sgcan("master", scripted(add_crc, line=True), "scan", "-u", "1-2", "--timeout", 1, status=1)
    assert "add --echo" in done.stderr
