"""The shortcut says what the plain router says, whatever comes."""

from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sgcan.contract.drops import Drop
from sgcan.modes.modbus.shortcut import Shortcut
from sgcan.wire.modbus import mbap, rtu
from tests.modes.modbus.site import BOX, OTHER, TCP, TO_A, TO_B, TO_OTHER, WRITE, A, B, Site, h

LAYOUTS = [
    [f"lan line {TCP}"],
    [f'lan line {TCP}, units = "1", timeout_ms = 300, max_age_ms = 200, retries = 1'],
    [f"lan bus {TCP}", f"line bus {BOX}"],
    [f"lan bus {TCP}, timeout_ms = 300", f"line bus {BOX}, max_age_ms = 100, first_counter = 1"],
]
LONG, TO_LONG = "01 04 0000 000A", "01 04 14" + "AB" * 20
PAIRS = [(A, TO_A), (B, TO_B), (LONG, TO_LONG), (OTHER, TO_OTHER), (WRITE, WRITE), (A, "01 83 02")]
ACTIONS = ["transaction"] * 8 + [
    "ask",
    "answer",
    "half",
    "bad",
    "stranger",
    "bus",
    "leave",
    "outage",
    "reload",
]
STEPS = st.lists(
    st.tuples(
        st.sampled_from(ACTIONS),
        st.sampled_from(PAIRS),
        st.sampled_from("aab"),
        st.sampled_from([0.01, 0.1, 2]),
    ),
    max_size=30,
)


class Recorder(Site):
    def __init__(self, *routes):
        self.events = []
        super().__init__(*routes)

    def _said(self, events):
        for route, port, event in events:
            # Whether junk counts as stray bytes or as a bad CRC depends on when the framer last saw a reply.
            seen = (event.count, event.data, event.frames) if isinstance(event, Drop) else repr(event)
            self.events.append(
                (route, port, seen, getattr(getattr(event, "message", None), "segments", None))
            )
        return []


def play(routes, steps):
    site, now = Recorder(*routes), 1
    for number, (action, (request, reply), peer, pause) in enumerate(steps):
        site.wait(now := now + pause)
        if action in ("transaction", "ask"):
            site.tcp("lan", request, now, peer, transaction=number)
        if action in ("transaction", "answer"):
            site.rtu("line", reply, now + 0.005)
        elif action == "half":
            site.raw("lan", mbap.wrap(number, h(request))[:5], now, peer)
        elif action == "bad":
            site.raw("line", rtu.add_crc(h(reply))[:-1] + b"?", now)
        elif action == "stranger":
            site.rtu("line", request, now)
        elif action == "bus" and len(routes) > 1:
            site.can(request, now)
        elif action == "leave":
            site._said(site.router.peer_left("lan", peer, now, closed=pause < 1))
        elif action == "outage":
            site.up("line", now, reachable=pause < 1)
        elif action == "reload":
            site.load(now, *routes)
    site.wait(now + 99)
    return site.events, [route.status() for route in site.router.routes.values()]


@pytest.mark.parametrize("routes", LAYOUTS)
@settings(max_examples=100)
@given(STEPS)
def test_it_agrees_with_the_plain_form(routes, steps):
    steps = [("transaction", PAIRS[0], peer, 0.01) for peer in "ab"] + steps
    with mock.patch.object(Shortcut, "along", return_value=None):
        plain = play(routes, steps)
    assert play(routes, steps) == plain


@pytest.mark.parametrize("routes", LAYOUTS)
def test_it_is_taken_and_caches_no_reply(routes):
    site = Site(*routes)
    for now, reply in enumerate([TO_A, TO_B, TO_A], 1):
        assert site.tcp("lan", A, now)[-1] == f"line {h(A).hex()}"
        assert bool(site.router.media["line"].lines.requests) == (now == 1)
        assert site.rtu("line", reply, now + 0.01)[-1] == f"lan {h(reply).hex()}"
