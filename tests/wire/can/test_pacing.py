from collections import deque

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.wire.can.frame import Frame
from sgcan.wire.can.pacing import Pacer

FULL = Frame.parse("001#" + "00" * 8)


def burst(pacer, frames):
    """The times at which they are handed over."""
    now, times = 100.0, []
    for frame in frames:
        now = max(now, pacer.next_due)
        pacer.sent(frame, now)
        times.append(now - 100)
    return times


def test_a_few_go_at_once_and_the_rest_at_135_bits_each():
    times = burst(Pacer(50_000), [FULL] * 300)
    assert times[:5] == [0] * 5 and times[5] > 0
    assert times[299] - times[199] == pytest.approx(100 * 135 / 50_000)


@given(st.sampled_from([5000, 50_000, 1_000_000]), st.lists(st.integers(0, 8), min_size=1, max_size=8))
def test_the_adapter_never_holds_more_than_13(bitrate, lengths):
    lengths, held = lengths * 40, deque()
    for length, now in zip(
        lengths, burst(Pacer(bitrate), [Frame(1, bytes(n)) for n in lengths]), strict=True
    ):
        while held and held[0] <= now:
            held.popleft()
        held.append((held[-1] if held else now) + (55 + 10 * length) / bitrate)
        assert len(held) <= 13


def test_other_nodes_frames_hold_ours_back_but_not_for_ever():
    pacer = Pacer(50_000)
    pacer.heard(FULL, 100)
    assert burst(pacer, [FULL] * 5) == [0] * 5
    before = pacer.next_due
    pacer.heard(FULL, 100)
    assert pacer.next_due - before == pytest.approx(119 / 50_000)
    for _ in range(10_000):
        pacer.heard(FULL, 100)
    assert pacer.next_due == pytest.approx(100 + 3200 / 50_000)
    assert pacer.busy_until < 100.2
