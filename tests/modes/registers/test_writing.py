import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.wire.modbus import mbap
from tests.modes.registers.site import Site, route
from tools.rig import SERVER

ENTRIES = [
    "address = 100, can_id = 0x201",
    "address = 104, can_id = 0x18FF0001, length = 3",
    'address = 106, can_id = 0x5, length = 1, frame_type = "extended"',
    "address = 110, can_id = 0x202, length = 2, period_ms = 100, hold_ms = 450",
]
ROUTE = route(write=ENTRIES)


@pytest.fixture
def plant():
    return Site(ROUTE)


def test_whole_frames_are_sent_once_and_in_order(plant):
    assert plant.write(100, "1122 3344 5566 7788", 1) == "ok"
    assert plant.write(104, "AABB CCDD EE00", 1) == "ok"
    assert plant.ask("06 006A 7F00", 1) == "06006A7F00"
    assert plant.sent(100) == ["201#1122334455667788", "18FF0001#AABBCC", "00000005#EE", "00000005#7F"]
    assert [plant.entry(104, 3)[key] for key in ("value", "age_ms", "state")] == ["AA BB CC", 2000, "written"]
    assert (plant.read(100, 7, 3), plant.read(110, 1, 3)) == (
        "1122 3344 5566 7788 AABB CCDD 7F00",
        "exception 0B",
    )


@pytest.mark.parametrize(
    ("address", "count", "reason"),
    [
        (100, 3, "part-of-frame"),
        (101, 3, "part-of-frame"),
        (101, 4, "part-of-frame"),
        (100, 5, "part-of-frame"),
        (99, 5, "not-mapped"),
        (106, 5, "not-mapped"),
    ],
)
def test_anything_but_whole_frames_sends_nothing(plant, address, count, reason):
    assert plant.write(address, "0001" * count, 1) == "exception 02"
    assert (plant.sent(100), plant.drops) == ([], {reason: 1})


def test_parts_do_not_add_up(plant):
    assert [plant.ask(f"06 {address:04X} 0001", 1) for address in range(100, 104)] == ["8602"] * 4
    assert plant.ask("10 0064 0004 06 1122 3344 5566", 1) == "9003"
    assert plant.sent(100) == []


def test_a_frame_repeats_until_its_hold_is_over(plant):
    plant.write(110, "0001", 1)
    assert plant.sent(1.25) == ["202#0001"] * 3 and plant.last_frames.expires_at == pytest.approx(1.3)
    assert plant.sent(100) == ["202#0001"] * 2 and plant.last_frames.expires_at == pytest.approx(1.45)
    assert (plant.entry(110, 100)["state"], plant.router.deadline) == ("stopped", None)
    assert plant.warnings == [
        "0x202 at 110 no longer repeats, since no write to it has been received within `hold_ms`"
    ]


def test_the_same_data_keeps_the_beat_and_new_data_goes_at_once(plant):
    for step in range(10):
        plant.wait(1 + step * 0.03)
        plant.write(110, "0001", 1 + step * 0.03)
    assert plant.sent(1.55) == ["202#0001"] * 6
    plant.write(110, "0002", 1.55)
    assert plant.sent(1.55) == ["202#0002"] and plant.sent(100) == ["202#0002"] * 4


def test_a_refused_write_or_a_read_does_not_renew_the_hold(plant):
    plant.write(110, "0001", 1)
    plant.wait(1.4)
    assert plant.write(110, "0001 0000", 1.4) == "exception 02" and plant.read(110, 1, 1.4) == "0001"
    assert len(plant.sent(100)) == 5


def test_a_late_timer_makes_up_for_nothing(plant):
    plant.write(110, "0001", 1)
    for now, wanted in ((1.39, 2), (1.41, 0), (5, 0)):
        plant._said(plant.router.tick(now))
        assert len(plant.sent(0)) == wanted


OUTAGES = {
    "down": lambda plant, now, up: plant.up(plant.bus, now, up),
    "stalled": lambda plant, now, up: plant._said(plant.router.output_changed(plant.bus, up, now)),
}


@pytest.mark.parametrize("outage", OUTAGES.values(), ids=OUTAGES)
def test_nothing_resumes_after_an_outage(plant, outage):
    plant.write(110, "0001", 1)
    outage(plant, 1.01, False)
    assert plant.write(110, "0001", 1.02) == plant.write(106, "0100", 1.02) == "exception 0A"
    outage(plant, 1.03, True)
    assert plant.sent(1.3) == ["202#0001"]
    assert plant.write(110, "0001", 1.3) == "ok" and plant.sent(1.3) == ["202#0001"]


def test_a_write_that_has_waited_too_long_in_its_socket_is_not_sent(plant):
    for pdu, waited, reply in (
        ("006A 0100", 2.1, "860a"),
        ("006E 0001", 0.5, "860a"),
        ("006E 0001", 0.3, "06"),
    ):
        request = mbap.wrap(1, bytes.fromhex(f"0A 06 {pdu}"))
        (said,) = plant._said(plant.router.feed("lan", request, 10, 0, arrived_at=10 - waited))
        assert said.startswith(f"lan 0a{reply}")
    assert (plant.sent(100), plant.drops) == (["202#0001"] * 2, {"expired": 2})


@pytest.mark.parametrize(
    ("routes", "ports", "repeats"),
    [
        ([ROUTE, 'lan2 bus mode = "modbus-tcp"'], {}, 4),
        ([ROUTE.replace("unit = 10", "unit = 11")], {}, 0),
        ([ROUTE], {"lan": SERVER + ", max_clients = 2"}, 0),
        (['lan bus mode = "modbus-tcp"'], {}, 0),
    ],
)
def test_a_reload_stops_the_frames_of_a_route_that_it_changes(plant, routes, ports, repeats):
    plant.write(110, "0001", 1)
    plant.load(1.01, *routes, **ports)
    assert len(plant.sent(100)) == 1 + repeats


@given(st.lists(st.tuples(st.integers(98, 112), st.binary(min_size=2, max_size=16)), max_size=20))
def test_only_frames_that_one_request_held_ever_leave(requests):
    plant = Site(route(write=ENTRIES[:3]))
    frames = {100: ("201", 8, 104), 104: ("18FF0001", 3, 106), 106: ("00000005", 1, 107)}
    for address, data in requests:
        end, wanted = address + len(data) // 2, []
        if address in frames and end in (104, 106, 107):
            wanted = [
                f"{can_id}#{data[2 * (first - address) :][:length].hex().upper()}"
                for first, (can_id, length, stop) in frames.items()
                if address <= first and stop <= end
            ]
        assert plant.write(address, data[: len(data) // 2 * 2].hex(), 1) == (
            "ok" if wanted else "exception 02"
        )
        assert plant.sent(1) == wanted
