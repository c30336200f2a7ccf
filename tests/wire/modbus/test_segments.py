import pytest

from sgcan.wire.modbus import segments
from sgcan.wire.modbus.reassembly import Reassembler
from tools.rig import texts

h = bytes.fromhex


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


@pytest.mark.parametrize("extended", [False, True])
@pytest.mark.parametrize("first_counter", [0, 1])
def test_a_message_of_any_length_comes_back_whole(extended, first_counter):
    for length in range(2, 255):
        message = bytes(range(255 - length, 255))
        assert Reassembler(1).feed(segments.split(message, extended, first_counter), 0) == [message]
