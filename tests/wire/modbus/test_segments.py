import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from sgcan.wire.modbus import segments, segments_fast
from tools.rig import records, texts

h = bytes.fromhex
MESSAGES = st.binary(min_size=2, max_size=254)


@pytest.mark.parametrize(
    ("message", "extended", "first_counter", "frames"),
    [
        ("08 11 0001 0002", False, 1, "008#001100010002"),
        ("08 11 0001 0002 04 000A 0102", False, 1, "008#8111000100020400 008#C20A0102"),
        ("01 01020304050607", False, 0, "001#0001020304050607"),
        ("01 0102030405060708", True, 0, "00000001#8001020304050607 00000001#C108"),
        ("FF" + "AA" * 15, False, 0, "0FF#80AAAAAAAAAAAAAA 0FF#A1AAAAAAAAAAAAAA 0FF#C2AA"),
    ],
)
def test_split(message, extended, first_counter, frames):
    assert texts(segments.split(h(message), extended, first_counter)) == frames.split()


@given(MESSAGES, st.booleans(), st.integers(0, 1))
@example(b"%%b" * 84, False, 0)  # The template's own signs, as the address and as data.
def test_the_fast_form_agrees_with_the_plain_one(message, extended, first_counter):
    batch = segments.split(message, extended, first_counter)
    assert segments_fast.split(message, extended, first_counter) == batch
    assert segments_fast.join(batch) == message


@pytest.mark.parametrize("extended", [False, True])
@pytest.mark.parametrize("first_counter", [0, 1])
def test_they_agree_at_every_length(extended, first_counter):
    for length in range(2, 255):
        message = bytes(range(255 - length, 255))
        batch = segments.split(message, extended, first_counter)
        assert segments_fast.split(message, extended, first_counter) == batch
        assert segments_fast.join(batch) == message


@pytest.mark.parametrize(
    "frames", ["", "001#00", "001#80AA 001#C1BB", "001#00AA 001#00BB", "101#00AA", "001#R2", "001#C1AA"]
)
def test_join_leaves_all_else_to_the_reassembler(frames):
    assert segments_fast.join(records(*frames.split())) is None
