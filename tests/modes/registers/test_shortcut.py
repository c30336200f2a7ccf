"""The read shortcut says what the plain router says, whatever comes."""

from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sgcan.modes.registers.shortcut import ReadShortcut
from sgcan.modes.registers.slave import RegisterSlave
from sgcan.wire.modbus import mbap
from tests.modes.modbus.site import GATEWAY, TO_A, A, h
from tests.modes.registers.site import Site, route

READ = ["address = 0, can_id = 0x181", "address = 4, age_of = 0"]
BATTERY = route(READ, ["address = 9, can_id = 0x201, length = 2"])
RELOADED = route(["address = 0, can_id = 0x182"])
NEIGHBOURS = [
    [],
    [f'lan line {GATEWAY}, units = "1-5"'],
    ['lan bus2 mode = "registers", unit = 1, read = [{ address = 100, can_id = 1 }]'],
]
READS = ["0A 03 0000 0001", "0A 04 0001 0004", "0A 03 0004 0001"]
OTHERS = ["0A 03 0004 0002", "0A 03 0000 0000", "0A 03 0000 0101", "0A 06 0009 0001", "00 03 0000 0001", A]
ACTIONS = ["ask"] * 8 + ["hear"] * 3 + ["two", "half", "bad", "answer", "leave", "outage", "reload"]
STEPS = st.lists(
    st.tuples(
        st.sampled_from(ACTIONS),
        st.sampled_from(3 * READS + OTHERS),
        st.sampled_from("aab"),
        st.sampled_from([0.01, 0.01, 0.1, 2]),
    ),
    max_size=30,
)


class Recorder(Site):
    def __init__(self, *routes):
        self.events = []
        super().__init__(*routes)

    def _said(self, events):
        self.events += map(repr, events)
        return []


def play(neighbours, steps):
    plant, now = Recorder(BATTERY, *neighbours), 1
    for number, (action, request, peer, pause) in enumerate(steps):
        plant.wait(now := now + pause)
        asked = mbap.wrap(number, h(request))
        inputs = {"ask": asked, "two": 2 * asked, "half": asked[:5], "bad": asked[:3] + b"?" + asked[4:]}
        if action in inputs:
            plant.raw("lan", inputs[action], now, peer)
        elif action == "hear":
            plant.hear(f"181#{number:02X}22{'334455667788' if pause < 0.1 else ''} 182#ABCD", now)
        elif action == "answer" and "line" in plant.router.media:
            plant.rtu("line", TO_A, now)
        elif action == "leave":
            plant._said(plant.router.peer_left("lan", peer, now, closed=pause < 1))
        elif action == "outage":
            plant.up(plant.bus, now, reachable=pause < 0.1)
        elif action == "reload":
            plant.load(now, BATTERY if pause < 0.1 else RELOADED, *neighbours)
    plant.wait(now + 99)
    return plant.events, [plant.router.status(name, now + 99) for name in plant.router.routes]


@pytest.mark.parametrize("neighbours", NEIGHBOURS)
@settings(max_examples=100)
@given(STEPS)
def test_it_agrees_with_the_plain_form(neighbours, steps):
    steps = [(action, READS[0], "a", 0.01) for action in ("hear", "ask", "ask")] + steps
    with mock.patch.object(ReadShortcut, "at", return_value=None):
        plain = play(neighbours, steps)
    assert play(neighbours, steps) == plain


@pytest.mark.parametrize("neighbours", NEIGHBOURS)
def test_it_is_taken_and_caches_no_value(neighbours):
    plant = Site(BATTERY, *neighbours)
    assert plant.read(0, 1, 1) == "exception 0B"
    with mock.patch.object(RegisterSlave, "submit", side_effect=AssertionError):
        for now, data in enumerate(["1122", "3344", "1122"], 1):
            plant.hear(f"181#{data}", now)
            assert plant.read(0, 1, now) == data
    assert plant.read(0, 1, 4.1) == "exception 0B"
