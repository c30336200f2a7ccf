import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.modes.delimiting import MOST_PEERS
from tests.modes.events import dropped, on_bus, sent
from tools.exercise import LINE, PACKET, SERVER, new_mode, run_down
from tools.rig import records

WEIGHT = b"ST,GS,+  12.345kg\r\n"


def raw(traits=(LINE, PACKET), delimiter="\r\n", **keys):
    return new_mode("raw", traits, delimiter=delimiter, **keys)


def test_a_line_that_comes_a_byte_at_a_time_is_one_packet():
    mode, events = raw(), []
    for at, byte in enumerate(WEIGHT):
        events += run_down(mode, at * 0.02) + mode.feed(0, bytes([byte]), at * 0.02)
    assert (sent(events, 1), mode.deadline) == ([WEIGHT], None)


def test_two_lines_in_one_read_are_two_and_the_rest_leaves_after_a_silence():
    mode = raw()
    assert sent(mode.feed(0, b"a\r\n\r\nb\rc\nd", 5), 1) == [b"a\r\n", b"\r\n"]
    assert mode.tick(5.99) == []
    assert sent(mode.tick(6), 1) == [b"b\rc\nd"]
    assert mode.status() == {"counts": {"unfinished": 1}}


def test_a_delimiter_that_the_bound_cuts_in_two_still_ends_its_message():
    mode = raw(pack_bytes=4)
    assert sent(mode.feed(0, b"abc\r", 0), 1) == [b"abc\r"]
    assert sent(mode.feed(0, b"\nd\r\n", 0), 1) == [b"\n", b"d\r\n"]


def test_a_command_from_the_network_does_not_wait():
    assert sent(raw().feed(1, b"P", 0), 0) == [b"P"]


def test_clients_do_not_mix_and_one_that_leaves_loses_nothing():
    mode = raw((SERVER, PACKET))
    events = mode.feed(0, b"a", 0, 1) + mode.feed(0, b"b", 0, 2) + mode.feed(0, b"a\r\n", 0, 1)
    assert sent(events + mode.peer_left(0, 2, 0), 1) == [b"aa\r\n", b"b"]


def test_senders_beyond_the_bound_end_the_oldest_message():
    mode = raw((PACKET, SERVER))
    events = [out for peer in range(MOST_PEERS + 1) for out in mode.feed(0, b"%d" % peer, 0, peer)]
    assert sent(events, 1) == [b"0"]


def test_half_a_line_does_not_outlast_its_port():
    mode = raw()
    mode.feed(0, WEIGHT[:10], 0)
    assert dropped(mode.port_changed(0, False, 0.1)) == [("incomplete", 10)]
    assert sent(mode.feed(0, WEIGHT, 0.5), 1) == [WEIGHT]


def test_only_a_pause_of_its_own_side_is_no_silence():
    mode = raw()
    mode.feed(0, b"a", 0)
    mode.paused_until(0.5, side=0)
    mode.paused_until(0.9, side=1)
    assert mode.deadline == 1.5


def test_a_reload_keeps_half_a_line():
    old, new = raw(), raw(delimiter_timeout_ms=300)
    old.feed(0, WEIGHT[:10], 0)
    new.inherit(old, same_input=True)
    assert (old.close(), new.deadline) == ([], 0.3)
    assert sent(new.feed(0, WEIGHT[10:], 0.1), 1) == [WEIGHT]


def test_on_can_each_message_starts_a_frame():
    mode = new_mode("transparent", can_id=0x213, delimiter="\x03")
    assert mode.feed(0, b"123456789", 0) == []
    assert on_bus(mode.feed(0, b"\x03A\x03B", 0.5)) == ["213#3132333435363738", "213#3903", "213#4103"]
    assert sent(mode.feed(1, records("214#50"), 0.6), 0) == [b"P"]
    assert on_bus(mode.tick(1.5)) == ["213#42"]


FEW_BYTES = st.sampled_from(b"a\r\n")


@given(
    st.lists(FEW_BYTES, max_size=60).map(bytes),
    st.lists(FEW_BYTES, min_size=1, max_size=4),
    st.sets(st.integers(1, 59)),
    st.sampled_from([1, 2, 5, 100]),
)
def test_messages_end_at_each_delimiter_and_the_bound_however_the_bytes_come(data, delimiter, cuts, most):
    *whole, rest = data.split(bytes(delimiter))
    lines = [line + bytes(delimiter) for line in whole] + [rest]
    wanted = [line[at : at + most] for line in lines for at in range(0, len(line), most)]
    mode, edges = raw(delimiter=delimiter, pack_bytes=most), [0, *sorted(cuts), 60]
    events = [out for a, b in itertools.pairwise(edges) if data[a:b] for out in mode.feed(0, data[a:b], 0)]
    assert sent(events + run_down(mode), 1) == wanted


@pytest.mark.parametrize("name", ["raw", "transparent"])
def test_a_stream_with_no_delimiter_is_not_hoarded(name):
    mode = raw() if name == "raw" else new_mode("transparent", can_id=1, delimiter="\n")
    assert len(sent(mode.feed(0, bytes(3000), 0), 1)) == 2


@pytest.mark.parametrize("at", range(len(WEIGHT) - 2))
def test_a_message_with_a_hole_is_dropped_and_the_next_is_not(at):
    mode = raw()
    events = mode.feed(0, WEIGHT + WEIGHT[:at], 0) + mode.damaged(0, 0.01)
    events += mode.feed(0, WEIGHT[at + 1 :] + WEIGHT, 0.02) + run_down(mode)
    assert (sent(events, 1), dropped(events)) == ([WEIGHT] * 2, [("incomplete", len(WEIGHT) - 1)])


def test_a_silence_ends_a_message_with_a_hole_too():
    mode = raw()
    events = mode.damaged(0, 0) + mode.feed(0, b"234.5", 0) + mode.tick(1) + mode.damaged(0, 2) + mode.tick(3)
    events += mode.feed(0, WEIGHT, 3)
    assert (sent(events, 1), dropped(events)) == ([WEIGHT], [("incomplete", 5)])
