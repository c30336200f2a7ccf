import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.framer import FramerAscii
from pymodbus.pdu import DecodePDU

from sgcan.wire.modbus import ascii
from tests.modes.events import dropped

h = bytes.fromhex
READ, FRAME = h("11 03 006B 0003"), b":1103006B00037E\r\n"


def read(*pieces, pause=0.0):
    reader = ascii.AsciiReader(latency=0.05)
    found = [item for at, piece in enumerate(pieces) for item in reader.feed(piece, at * pause)]
    found += reader.tick(1000)
    return [item for item in found if isinstance(item, bytes)], dropped(found)


def test_a_frame():
    assert ascii.wrap(READ) == FRAME
    assert read(FRAME) == ([READ], [])


@pytest.mark.parametrize("frame", [FRAME.lower(), FRAME.replace(b"\r", b"")])
def test_lower_case_and_a_bare_line_feed(frame):
    assert read(frame) == ([READ], [])


@pytest.mark.parametrize(
    ("junk", "drops"),
    [(b"\0\xff\r\n", [("stray-bytes", 4)]), (b":1103", [("incomplete", 5)]), (b":", [("incomplete", 1)])],
)
def test_junk_before_the_colon(junk, drops):
    assert read(junk + FRAME) == read(junk, FRAME) == ([READ], drops)


def test_pauses_of_a_second_and_no_more():
    assert read(*(bytes([char]) for char in FRAME), pause=1) == ([READ], [])
    assert read(FRAME[:5], FRAME[5:], pause=1.1) == ([], [("incomplete", 5), ("stray-bytes", 12)])


@pytest.mark.parametrize(
    "frame",
    [
        b":1103006B00037F\r\n",
        b":1103006B00037\r\n",
        b":11 03006B00037E\r\n",
        b":11EF\r\n",
        b":\r\n",
        b":" + b"00" * 256 + b"\r\n",
        b":" + b"0" * 600,
    ],
    ids=range(7),
)
def test_what_is_no_frame_spoils_only_itself(frame):
    assert read(frame, FRAME) == ([READ], [("bad-lrc", len(frame))])


@given(st.binary(min_size=2, max_size=254), st.integers(1, 64))
def test_any_message_as_pymodbus_frames_it_in_any_pieces(message, size):
    frame = FramerAscii(DecodePDU(False)).encode(message[1:], message[0], 0)
    assert ascii.wrap(message) == frame
    assert read(*(frame[at : at + size] for at in range(0, len(frame), size))) == ([message], [])
