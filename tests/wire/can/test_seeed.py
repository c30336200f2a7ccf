import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.wire.can.seeed import FrameReader


def read(*chunks):
    reader = FrameReader()
    found = [item for chunk in chunks for item in reader.feed(chunk)]
    return [item if isinstance(item, bytes) else str(item) for item in found], reader.pause()


@pytest.mark.parametrize(
    ("data", "items", "rest"),
    [
        ("AA C2 23 01 55 AA 55", ["123#55AA"], ""),
        ("AA E0 78 56 34 12 55", ["12345678#"], ""),
        ("AA D2 23 01 55  AA C0 01 00 55", ["123#R2", "001#"], ""),
        ("AA D2 23 01 00 00 55  AA C0 01 00 55", ["123#R2", "001#"], ""),
        ("AA C1 01  AA C0 02 00 55", [b"\xaa\xc1\x01", "002#"], ""),
        ("AA C0 00 08 55", [b"\xaa\xc0\x00\x08\x55"], ""),  # The ID has 12 bits.
        ("AA C9 01 00", [b"\xaa\xc9\x01\x00"], ""),
        ("01 AA C8 01", [b"\x01"], "AA C8 01"),
    ],
)
def test_a_stream(data, items, rest):
    assert read(bytes.fromhex(data)) == (items, bytes.fromhex(rest))


@given(st.lists(st.sampled_from([b"\xaa", b"\x55", b"\xc1", b"\xd1", b"\x01", b"\xaa\xc0\x01\x00\x55"])))
def test_the_chunks_make_no_difference(chunks):
    def sorted_out(items, rest):
        noise = b"".join(item for item in items if isinstance(item, bytes))
        return [item for item in items if isinstance(item, str)], noise + rest

    assert sorted_out(*read(*chunks)) == sorted_out(*read(b"".join(chunks)))
