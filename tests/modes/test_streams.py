import pytest

from tests.modes.events import dropped, on_bus, on_line
from tools.exercise import BUS, PACKET, SERVER, new_mode, run_down
from tools.rig import records

h = bytes.fromhex
TAG = {"frame_type": "extended", "id_offset": 2, "id_length": 3}


def test_transparent_sends_eight_at_once_and_the_rest_at_the_gap():
    mode = new_mode("transparent", can_id=0x213)
    assert on_bus(mode.feed(0, bytes(range(1, 13)), 1)) == ["213#0102030405060708"]
    assert mode.tick(1 + 3.9 / 960) == []
    assert on_bus(mode.tick(1 + 5.1 / 960)) == ["213#090A0B0C"]
    assert mode.deadline is None


def test_the_gap_is_never_under_1_75_ms():
    mode = new_mode("transparent", (SERVER, BUS), can_id=1, frame_gap_ms=0.1)
    mode.feed(0, b"a", 0)
    assert mode.deadline == 0.00175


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


def test_the_manuals_tagged_examples():
    mode = new_mode("tagged", **TAG)
    events = mode.feed(0, bytes(range(1, 17)), 0) + run_down(mode)
    assert on_bus(events) == ["00030405#0102060708090A0B", "00030405#0C0D0E0F10"]
    assert on_line(mode.feed(1, records("00123456#0001020304050607"), 1)) == [
        "00 01 12 34 56 02 03 04 05 06 07"
    ]


def test_tagged_decisions():
    mode = new_mode("tagged", **TAG)
    assert dropped(mode.feed(0, h("01020304"), 0) + run_down(mode)) == [("no-id", 4)]
    assert on_line(mode.feed(1, records("00123456#AA"), 1)) == ["AA 00 12 34 56"]
    assert dropped(mode.feed(1, records("001#R"), 1)) == [("remote-frame", 1)]
    assert mode.report() == {"counts": {"padded": 1, "id-only": 0}}
    mode = new_mode("tagged", id_offset=0, id_length=2)
    assert on_bus(mode.feed(0, h("FFFF"), 0) + run_down(mode)) == ["7FF#"]
    assert on_bus(mode.feed(0, h("0001") + bytes(8), 1) + run_down(mode)) == ["001#0000000000000000"]
    assert mode.report()["counts"]["id-only"] == 1


def test_a_gap_counts_even_if_the_timer_is_late():
    mode = new_mode("tagged", id_offset=0, id_length=1)
    events = mode.feed(0, h("01AA"), 0) + mode.feed(0, h("02BB"), 0.01) + run_down(mode)
    assert on_bus(events) == ["001#AA", "002#BB"]


def test_a_late_read_is_no_gap():
    mode = new_mode("tagged", id_offset=0, id_length=1)
    events = mode.feed(0, h("01"), 0) + mode.feed(0, bytes(8), 0.009) + run_down(mode)
    assert on_bus(events) == ["001#0000000000000000"]


def test_keep_gap():
    (send,) = new_mode("tagged", **TAG, keep_gap=True).feed(1, records("001#AA"), 0)
    assert send.gap == 4 / 960


def test_each_client_has_its_own_frame_and_a_packet_is_one():
    mode = new_mode("tagged", (SERVER, BUS), id_offset=0, id_length=1)
    events = mode.feed(0, h("01AA"), 0, "a") + mode.feed(0, h("02BB"), 0, "b") + mode.feed(0, h("CC"), 0, "a")
    assert on_bus(events + mode.left(0, "a", 0)) == ["001#AACC"]
    assert on_bus(new_mode("transparent", (PACKET, BUS), can_id=1).feed(0, b"\x01", 0)) == ["001#01"]


def test_a_port_going_down_drops_its_half_frame():
    mode = new_mode("transparent", can_id=1)
    mode.feed(0, b"abc", 0)
    assert dropped(mode.changed(0, False, 0)) == [("incomplete", 3)]
    assert run_down(mode) == []


def test_a_reload_inside_a_frame_keeps_its_id():
    old, new = (new_mode("tagged", id_offset=0, id_length=1, keep_gap=keep) for keep in (False, True))
    old.feed(0, h("01AA"), 0)
    new.inherit(old, same_input=True)
    assert on_bus(old.close() + new.feed(0, h("BB"), 0.001) + run_down(new)) == ["001#AABB"]
