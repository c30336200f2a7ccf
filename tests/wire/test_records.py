import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.wire.can import kernel
from sgcan.wire.can.frame import Frame, batch_of
from sgcan.wire.can.records import leading_records
from sgcan.wire.modbus import mbap
from tools.exercise import exercise_codecs
from tools.rig import records, texts

h = bytes.fromhex
FRAMES = st.one_of(
    st.builds(Frame, st.integers(0, 0x7FF), st.binary(max_size=8), st.just(False), st.just(False)),
    st.builds(Frame, st.integers(0, 0x1FFFFFFF), st.binary(max_size=8), st.just(True), st.just(False)),
    st.builds(Frame, st.integers(0, 0x7FF), st.integers(0, 8).map(bytes), st.booleans(), st.just(True)),
)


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


@given(st.lists(FRAMES, max_size=20))
def test_the_kernels_layout(frames):
    raw = b"".join(
        kernel.CAN_FRAME.pack(f.id | f.extended << 31 | f.remote << 30, len(f.data), f.data) for f in frames
    )
    assert kernel.to_kernel(batch_of(frames)) == raw
    error = kernel.CAN_FRAME.pack(kernel.ERROR_FLAG | 0x40, 8, b"")
    assert kernel.from_kernel(raw + error + raw) == (batch_of(frames * 2), [error])


def test_mbap():
    whole = h("0007 0000 0006 01 03 0000 0001")
    assert mbap.wrap(7, h("010300000001")) == whole
    assert mbap.unwrap(whole + whole[:9]) == ([(7, h("010300000001"))], whole[:9])
    for header in ("0007 0001 0006", "0007 0000 0001", "0007 0000 00FF"):
        assert mbap.unwrap(h(header)) == ([], None)


@given(st.binary(max_size=200))
def test_any_bytes(data):
    exercise_codecs(data)
