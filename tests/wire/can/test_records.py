import pytest

from sgcan.wire.can.frame import Frame
from sgcan.wire.can.records import leading_records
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
