from tests.modes.events import sent
from tools.exercise import LINE, STREAM, new_mode, run_down


def test_raw_packs_only_towards_the_network():
    mode = new_mode("raw", (STREAM, LINE), pack_bytes=4, pack_ms=10)
    assert sent(mode.feed(1, b"abcdef", 0), 0) == [b"abcd"]
    assert sent(mode.feed(0, b"x", 0), 1) == [b"x"]
    assert sent(run_down(mode), 0) == [b"ef"]
