import math

import pytest

from sgcan.contract.events import Send
from tools.exercise import BUS, LINE, PACKET, SERVER, new_mode, run_down
from tools.rig import records

A = records("001#AA")
GATHERING = [("transparent", {"frame_gap_ms": 10_000}), ("tagged", {"frame_gap_ms": 10_000})]
GATHERING += [("transparent", {"delimiter": "\n", "delimiter_timeout_ms": 10_000})]


def new(name, traits, **keys):
    needed = {"transparent": {"can_id": 1}, "tagged": {"id_offset": 0, "id_length": 1}}
    return new_mode(name, traits, **needed.get(name, {}), **keys)


def deadlines(events):
    return [event.expires_at for event in events if isinstance(event, Send)]


@pytest.mark.parametrize("traits", [LINE, SERVER, PACKET])
@pytest.mark.parametrize("name", ["transparent", "tagged", "frames", "relay"])
@pytest.mark.parametrize("side", [0, 1])
def test_output_has_the_deadline_of_its_input(name, traits, side):
    mode = new(name, (BUS if name == "relay" else traits, BUS))
    assert set(deadlines(mode.feed(side, A * 2, 5, 0, expires_at=7))) == {7}


@pytest.mark.parametrize("keys", [{}, {"pack_ms": 5}, {"delimiter": "\n"}])
def test_a_raw_stream_has_none(keys):
    mode = new_mode("raw", (LINE, SERVER), **keys)
    assert set(deadlines(mode.feed(0, b"a\nb", 5, 0, expires_at=7) + run_down(mode))) == {math.inf}


def test_a_packet_has_the_deadline_of_its_oldest_frame_and_may_take_pack_ms():
    mode = new_mode("frames", (SERVER, BUS), pack_frames=2, pack_ms=10_000)
    events = mode.feed(1, A, 0, 0, expires_at=2) + mode.feed(1, A * 4, 1, 0, expires_at=3)
    assert deadlines(events + mode.close()) == [12, 13, 13]


@pytest.mark.parametrize(("name", "keys"), GATHERING)
def test_an_unfinished_message_may_wait_for_its_silence_and_through_a_pause(name, keys):
    mode = new(name, (SERVER, BUS), **keys)
    events = mode.feed(0, b"abc", 0, 0, expires_at=2) + mode.feed(0, b"de", 9, 0, expires_at=11)
    mode.paused_until(18)
    assert deadlines(events + run_down(mode)) == [21 if mode.gap_to_see else 30]  # Then it was a standstill.


@pytest.mark.parametrize(("name", "keys"), GATHERING)
def test_nothing_renews_an_unfinished_message_that_has_expired(name, keys):
    old, mode = (new(name, (SERVER, BUS), **keys) for _ in range(2))
    old.feed(0, b"abc", 60, 0, expires_at=2)
    mode.inherit(old, same_input=True)
    if not mode.gap_to_see:  # Such a mode's input is never paused.
        mode.paused_until(60.1)
    events = mode.feed(0, b"d", 60.2, 0, expires_at=62.2) + mode.feed(
        0, b"efghij\n", 60.3, 0, expires_at=62.3
    )
    assert deadlines(events)[0] < 60
    assert deadlines(mode.feed(0, b"0123456789\n", 61, 0, expires_at=63)) == [63]
