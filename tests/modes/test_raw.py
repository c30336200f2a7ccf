import pytest

from sgcan.contract.events import Send
from tests.modes.events import sent
from tools.exercise import LINE, STREAM, new_mode, run_down


def test_raw_packs_only_towards_the_network():
    mode = new_mode("raw", (STREAM, LINE), pack_bytes=4, pack_ms=10)
    assert sent(mode.feed(1, b"abcdef", 0), 0) == [b"abcd"]
    assert sent(mode.feed(0, b"x", 0), 1) == [b"x"]
    assert sent(run_down(mode), 0) == [b"ef"]


@pytest.mark.parametrize("traits", [(LINE, STREAM), (STREAM, LINE), (LINE, LINE), (STREAM, STREAM)])
@pytest.mark.parametrize("pack_ms", [0, 5])
@pytest.mark.parametrize("side", [0, 1])
def test_what_may_skip_the_mode_is_just_what_it_would_pass_unchanged(traits, pack_ms, side):
    mode = new_mode("raw", traits, pack_bytes=16, pack_ms=pack_ms)
    most = mode.passes_unchanged[side]
    assert not most or mode.feed(side, bytes(most), 0) == [Send(1 - side, bytes(most), divisible_by=1)]
    assert mode.feed(side, bytes(most + 1), 0) != [Send(1 - side, bytes(most + 1))]
