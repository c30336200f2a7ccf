import pytest

from tests.modes.events import dropped, on_bus, on_line
from tools.exercise import new_mode, run_down
from tools.rig import records


def test_transparent_sends_eight_at_once_and_the_rest_at_the_gap():
    mode = new_mode("transparent", can_id=0x213)
    assert on_bus(mode.feed(0, bytes(range(1, 13)), 1)) == ["213#0102030405060708"]
    assert mode.tick(1 + 3.9 / 960) == []
    assert on_bus(mode.tick(1 + 5.1 / 960)) == ["213#090A0B0C"]
    assert mode.deadline is None


@pytest.mark.parametrize(
    ("frame", "info", "with_id", "wanted"),
    [
        ("001#1122334455667788", True, True, "08 00 01 11 22 33 44 55 66 77 88"),
        ("12345678#AA", True, True, "81 12 34 56 78 AA"),
        ("001#AA", True, False, "01 AA"),
        ("001#AA", False, True, "00 01 AA"),
        ("001#AA", False, False, "AA"),
        ("001#R2", True, True, "42 00 01"),
    ],
)
def test_transparent_prefixes(frame, info, with_id, wanted):
    mode = new_mode("transparent", can_id=9, send_frame_info=info, send_frame_id=with_id)
    assert on_line(mode.feed(1, records(frame), 0)) == [wanted]
    assert on_bus(mode.feed(0, b"\x01", 0) + run_down(mode)) == ["009#01"]


def test_frames_that_leave_nothing_are_counted():
    events = new_mode("transparent", can_id=1).feed(1, records("001#R", "001#"), 0)
    assert dropped(events) == [("remote-frame", 1), ("empty-frame", 1)]
