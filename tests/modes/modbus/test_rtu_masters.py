import pytest

from sgcan.contract.events import Unanswered
from sgcan.wire.modbus import rtu
from tests.modes.events import dropped, on_bus, on_line
from tools.exercise import BUS, SERVER, new_mode, run_down
from tools.rig import records

h = bytes.fromhex
READ, REPLY = rtu.add_crc(h("01 03 0000 0001")), rtu.add_crc(h("01 03 02 1234"))


def test_rtu_clients_of_a_server_take_turns():
    mode = new_mode("modbus", (SERVER, BUS))
    assert on_bus(mode.feed(0, READ, 0, "a") + mode.feed(0, READ, 0, "b")) == ["001#000300000001"]
    reply, request = mode.feed(1, records("001#0003021234"), 0.1)
    assert (reply.peer, reply.data, on_bus([request])) == ("a", REPLY, ["001#000300000001"])
    assert on_line(run_down(mode)) == []  # As on a line, silence is how an RTU master learns of a timeout.
    assert dropped(mode.feed(1, records("001#0003021234"), 9)) == [("unexpected-reply", 1)]


def test_a_client_of_a_server_may_be_the_slave():
    mode = new_mode("modbus", (SERVER, BUS))
    for now in (0, 0.01):
        (request,) = mode.feed(1, records("001#000300000001"), now)
        assert (request.peer, request.data) == (None, READ)
        assert on_bus(mode.feed(0, REPLY, now, "a")) == ["001#0003021234"]


def test_the_routes_timeout_quiet_time_and_age_hold():
    mode = new_mode("modbus", (SERVER, BUS), timeout_ms=250, quiet_ms=125, max_age_ms=300)
    mode.feed(0, READ, 0, "a")
    mode.feed(0, READ, 0, "b")
    assert mode.deadline == 0.25
    assert (mode.tick(0.25), mode.deadline) == ([Unanswered(READ[:-2], "timeout")], pytest.approx(0.3))
    assert dropped(mode.tick(mode.deadline)) == [("expired", 1)]
    assert (mode.feed(0, READ, 0.31, "b"), mode.deadline) == ([], 0.375)
    assert on_bus(mode.tick(0.375)) == ["001#000300000001"]


def test_a_broadcast_is_followed_by_the_default_turnaround():
    mode = new_mode("modbus", (SERVER, BUS))
    events = mode.feed(0, rtu.add_crc(h("00 06 0001 0003")), 0, "a") + mode.feed(0, READ, 0, "b")
    assert (on_bus(events), on_line(events), mode.deadline) == (["000#000600010003"], [], 0.1)
