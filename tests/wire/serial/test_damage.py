from hypothesis import given
from hypothesis import strategies as st

from sgcan.wire.serial.damage import Damaged, MarkReader


def test_marks_are_found_and_a_good_ff_is_single_again():
    pieces = MarkReader().feed(bytes.fromhex("31 FFFF 00 FF0032 FF00FF FF0000 33"))
    assert [(type(piece), piece) for piece in pieces] == [
        (bytes, b"1\xff\0"),
        (Damaged, b"2\xff\0"),
        (bytes, b"3"),
    ]


@given(st.lists(st.tuples(st.sampled_from(b"\0\xff\nA"), st.booleans())), st.integers(1, 5))
def test_a_read_may_end_anywhere(received, size):
    marked = b"".join(
        b"\xff\0%c" % byte if is_damaged else bytes([byte]) * (1 + (byte == 0xFF))
        for byte, is_damaged in received
    )
    reader = MarkReader()
    pieces = [piece for at in range(0, len(marked), size) for piece in reader.feed(marked[at : at + size])]
    assert [(byte, isinstance(piece, Damaged)) for piece in pieces for byte in piece] == received
