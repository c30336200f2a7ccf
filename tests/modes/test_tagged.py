from tests.modes.events import dropped, on_bus, on_line
from tools.exercise import new_mode, run_down
from tools.rig import records

h = bytes.fromhex
TAG = {"frame_type": "extended", "id_offset": 2, "id_length": 3}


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
    assert mode.status() == {"counts": {"padded": 1, "id-only": 0}}
    mode = new_mode("tagged", id_offset=0, id_length=2)
    assert on_bus(mode.feed(0, h("FFFF"), 0) + run_down(mode)) == ["7FF#"]
    assert on_bus(mode.feed(0, h("0001") + bytes(8), 1) + run_down(mode)) == ["001#0000000000000000"]
    assert mode.status()["counts"]["id-only"] == 1


def test_keep_gap():
    (send,) = new_mode("tagged", **TAG, keep_gap=True).feed(1, records("001#AA"), 0)
    assert send.gap == 4 / 960


def test_what_waited_unread_is_dropped_with_the_frame_that_it_may_belong_to():
    mode = new_mode("tagged", id_offset=0, id_length=1)
    events = mode.feed(0, b"\1\xaa", 0)
    mode.paused_until(0.1)
    events += (
        mode.feed(0, b"\xaa\2\xbb", 0.1) + run_down(mode) + mode.feed(0, b"\3\xcc", 0.2) + run_down(mode)
    )
    assert (on_bus(events), dropped(events)) == (["003#CC"], [("missed-gap", 1), ("missed-gap", 3)])


def test_a_frame_is_whole_if_nothing_waited_unread():
    mode = new_mode("tagged", id_offset=0, id_length=1)
    mode.feed(0, b"\1\xaa", 0)
    mode.paused_until(0.1)
    assert (mode.tick(0.1), on_bus(run_down(mode))) == ([], ["001#AA"])
