import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.wire.can.frame import RECORD, Frame
from sgcan.wire.can.records import HEADER, clean_until, is_filled, leading_records, leading_records_plain
from tools.rig import records, texts

h = bytes.fromhex


@pytest.mark.parametrize(
    ("text", "record"),
    [
        ("12345678#1234567800", "85 12 34 56 78 12 34 56 78 00 00 00 00"),
        ("678#1234567800", "05 00 00 06 78 12 34 56 78 00 00 00 00"),
        ("678#R2", "42 00 00 06 78 00 00 00 00 00 00 00 00"),
    ],
)
def test_the_manuals_records(text, record):
    assert records(text) == h(record)
    assert texts(leading_records(h(record))) == [text]


@pytest.mark.parametrize("head", ["09 00000001", "18 00000001", "28 00000001", "08 00000800", "88 20000000"])
def test_reading_stops_at_a_bad_record(head):
    assert leading_records(records("001#01") + h(head) + bytes(8) + records("002#02")) == records("001#01")


def test_padding_is_cleared():
    dirty = h("01 00000001 AA FFFFFFFFFFFFFF 42 00000002 FFFFFFFFFFFFFFFF")
    assert leading_records(dirty) == records("001#AA", "002#R2")


@pytest.mark.parametrize("text", ["123", "800#00", "123#0", "123#" + "00" * 9, "#00", "123#R9", "-1#00"])
def test_bad_notation_is_refused(text):
    with pytest.raises(ValueError, match="123#0102"):
        Frame.parse(text)


NEARLY_VALID = st.builds(
    lambda flags, length, can_id, data: RECORD.pack(flags | length, can_id, data),
    st.sampled_from([0x00, 0x80, 0x00, 0x80, 0x40, 0xC0, 0x10, 0x20]),
    st.integers(0, 9),
    st.sampled_from([0, 0x10A, 0x7FF, 0x800, 0x1FFFFFFF, 0x20000000]),
    st.just(b"") | st.binary(max_size=8),
)


@given(st.lists(NEARLY_VALID, max_size=6), st.binary(max_size=12))
def test_the_fast_form_agrees_with_the_plain_one(some, trailing):
    for start in range(len(some) + 1):
        data = b"".join(some[start:]) + trailing
        assert leading_records(data) == leading_records_plain(data)


@given(NEARLY_VALID)
def test_the_patterns_agree_with_the_plain_form(record):
    assert bool(HEADER.match(record)) == bool(leading_records_plain(record))
    assert (clean_until(b"\xff" + record, 1) == 14) == (leading_records_plain(record) == record)


@pytest.mark.parametrize(
    ("record", "filled"),
    [
        ("02 00000123 0102 000000000000", True),
        ("02 00000123 0102 FFFFFFFFFFFF", True),
        ("02 00000123 0102 000000000002", False),
        ("07 00000123 01020304050607 07", False),
        ("42 00000123 0102 000000000000", False),
        ("02 00000123 0102 0000000000", False),
    ],
)
def test_padding_of_one_repeated_byte(record, filled):
    assert is_filled(h(record)) == filled
