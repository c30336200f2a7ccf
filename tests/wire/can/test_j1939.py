import pytest
from cantools import j1939 as theirs
from hypothesis import given
from hypothesis import strategies as st

from sgcan.wire.can import j1939


@pytest.mark.parametrize(
    ("can_id", "pgn", "source"),
    [
        (0x0CF00400, 61444, 0),
        (0x18F004FE, 61444, 254),
        (0x18EF2A03, 0xEF00, 3),  # 2A is the destination.
        (0x19F00401, 0x1F004, 1),
    ],
)
def test_the_parts_of_an_id(can_id, pgn, source):
    assert (j1939.pgn_of(can_id), j1939.source_of(can_id)) == (pgn, source)


@given(st.integers(0, 0x1FFFFFFF))
def test_the_pgn_is_that_of_cantools(can_id):
    assert j1939.pgn_of(can_id) == theirs.pgn_from_frame_id(can_id)


@pytest.mark.parametrize(
    ("bits", "firsts"),
    [
        (1, []),
        (2, [3, 2]),
        (4, [0xF, 0xE]),
        (8, [0xFF, 0xFE, 0xFB]),
        (10, [0x3FF, 0x3FE]),
        (12, [0xFF0, 0xFE0, 0xFB0]),
        (16, [0xFF00, 0xFE00, 0xFB00]),
        (32, [0xFF000000, 0xFE000000, 0xFB000000]),
    ],
)
def test_where_the_codes_begin(bits, firsts):
    assert j1939.codes(bits) == list(zip(firsts, ["not-available", "error", "reserved"], strict=False))
