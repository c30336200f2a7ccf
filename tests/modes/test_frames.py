import pytest

from sgcan.contract.events import ClosePeer, Send
from tests.modes.events import dropped, on_bus, sent
from tools.exercise import BUS, PACKET, SERVER, STREAM, new_mode, run_down
from tools.rig import records

A, B, BAD = records("001#AA"), records("12345678#BBBB"), b"\x0f" + bytes(12)


@pytest.mark.parametrize("cut", range(1, 13))
def test_records_are_joined_per_client(cut):
    mode = new_mode("frames", (SERVER, BUS))
    events = mode.feed(0, A[:cut], 0, "a") + mode.feed(0, B[:cut], 0, "b") + mode.feed(0, B[:cut], 0, "c")
    events += mode.feed(0, B[cut:], 60, "b") + mode.peer_left(0, "c", 60) + mode.feed(0, A[cut:], 60, "a")
    assert (on_bus(events), dropped(events)) == (["12345678#BBBB", "001#AA"], [("incomplete", cut)])


def test_a_bad_record_closes_its_client():
    events = new_mode("frames", (SERVER, BUS)).feed(0, A + BAD + B, 0, "a")
    assert (on_bus(events), dropped(events), events[-1]) == (["001#AA"], [("bad-record", 26)], ClosePeer("a"))


@pytest.mark.parametrize("datagram", [A + BAD, A + B[:5]])
def test_a_bad_datagram_is_dropped_whole(datagram):
    events = new_mode("frames", (PACKET, BUS)).feed(0, datagram, 0)
    assert (on_bus(events), dropped(events)) == ([], [("bad-record", len(datagram))])


def test_a_line_keeps_the_records_around_damage():
    mode = new_mode("frames")
    events = mode.feed(0, BAD, 0) + mode.feed(0, A, 0.02) + run_down(mode, 0.1)
    events += mode.feed(0, A[:5], 0.1) + run_down(mode, 0.2) + mode.feed(0, B, 0.2)
    assert on_bus(events) == ["001#AA", "12345678#BBBB"]
    assert dropped(events) == [("bad-record", 13), ("incomplete", 5)]


def test_a_record_with_a_hole_is_never_sent():
    mode = new_mode("frames")
    events = mode.feed(0, A + B[:6], 1) + mode.damaged(0, 1) + mode.feed(0, B[6:] + A, 1) + run_down(mode)
    assert on_bus(events) == ["001#AA", "001#AA"]
    assert dropped(events) == [("incomplete", 6), ("bad-record", 7)]


def test_a_line_that_was_joined_is_in_step_after_its_lead_in():
    mode = new_mode("frames")
    assert (mode.damaged(0, 0), mode.deadline, mode.lead_in) == ([], 0.05, 0.05)
    assert on_bus(mode.tick(0.05) + mode.feed(0, A, 0.06)) == ["001#AA"]


def test_only_a_line_has_a_lead_in_or_holes():
    mode = new_mode("frames", (STREAM, BUS))
    assert (mode.lead_in, mode.damaged(0, 0), mode.deadline) == (0, [], None)


def test_a_reload_keeps_what_a_line_holds_with_its_deadline():
    old, mode = new_mode("frames"), new_mode("frames")
    assert old.feed(0, A + B[:5], 0, expires_at=2) == []
    mode.inherit(old, same_input=True)
    assert (old.close(), mode.deadline) == ([], 0.05)
    events = mode.feed(0, B[5:], 0.01, expires_at=3) + run_down(mode)
    assert events == [Send(1, A, expires_at=2), Send(1, B, expires_at=3)]


@pytest.mark.parametrize("end", [lambda mode: mode.close(), lambda mode: mode.port_changed(0, False, 0)])
def test_a_line_that_ends_gives_up_only_its_part_of_a_record(end):
    mode = new_mode("frames")
    events = mode.feed(0, A + B[:5], 0) + end(mode) + run_down(mode)
    assert (on_bus(events), dropped(events)) == (["001#AA"], [("incomplete", 5)])


def test_our_own_pause_is_no_silence():
    mode = new_mode("frames")
    mode.feed(0, A[:5], 0)
    mode.paused_until(5)
    assert on_bus(mode.tick(5) + mode.feed(0, A[5:], 5.001) + run_down(mode)) == ["001#AA"]


def test_packing_by_count_and_from_the_first_frame():
    mode = new_mode("frames", (STREAM, BUS), pack_frames=3, pack_ms=10)
    assert mode.feed(1, A, 0) + mode.feed(1, A, 0.008) == []
    assert mode.deadline == 0.01
    assert sent(mode.feed(1, B * 5, 0.009), 0) == [A + A + B, B * 3]
    assert mode.tick(0.018) == []
    assert sent(mode.tick(0.02), 0) == [B]


def test_without_pack_ms_nothing_waits():
    assert sent(new_mode("frames", (STREAM, BUS), pack_frames=2).feed(1, A * 3, 0), 0) == [A * 2, A]
