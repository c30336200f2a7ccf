"""The pcapng blocks, byte by byte, and files that are cut, damaged or old."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.wire import pcapng
from tests.recording.made import NIGHT, START, lines, packets, recorded

FILE = recorded(*NIGHT)
AS_RELEASED = """\
sgcan start sgcan begins to record
lan client 10.0.0.9:4000 connected
lan rx request: unit 5 read holding registers: 1 from 16  (00 07 00 00 00 06 05 03 00 10 00 01)  from CLIENT
meters tx request: unit 5 read holding registers: 1 from 16  (05 03 00 10 00 01 84 4B)
meters rx reply: unit 5 read holding registers: [4660]  (05 03 02 12 34 44 F3)
lan tx reply: unit 5 read holding registers: [4660]  (00 07 00 00 00 05 05 03 02 12 34)  to CLIENT
meters tx request: unit 6 read holding registers: 1 from 16  (06 03 00 10 00 01 84 78)
meters rx damaged  (FF 03 02 12 34 00 00)
scada drop bad-crc x7 06 03
scada timeout unit 6 read holding registers: 1 from 16: No reply
bus rx 123#1122
bus rx 12345678#R2
bus rx 124#
bus drop filtered x1 124#
bus tx 7FF#0102030405060708
box tx 005#000300100001
box tx 200#00
box tx request: unit 5 read holding registers: 1 from 16
box rx 005#008302
box rx reply: unit 5 read holding registers: exception 02
old tx request: unit 5 read holding registers: 1 from 16  (:050300100001E7\\r\\n)
scale rx 31 32 2E 35 20 6B 67 0D 0A
bus state error-passive
bus outage can0 is gone
bus up the port is up
sgcan gap nothing is recorded for 5.0 s: the disk is too slow
sgcan standstill stood still for up to 0.6 s
sgcan reload the profile was reloaded
sgcan stop sgcan stops recording
""".replace("CLIENT", "10.0.0.9:4000").splitlines()


@pytest.mark.parametrize(
    "file", sorted(Path(__file__).with_name("released").iterdir()), ids=lambda each: each.name
)
def test_a_released_recording_opens_whole(file):
    assert lines(file.read_bytes()) == AS_RELEASED
    assert pcapng.span_in(file.read_bytes()[-pcapng.SPAN_SIZE :]) == (START, START + 18)


def test_todays_recording_says_the_same():
    assert lines(FILE) == AS_RELEASED


def test_a_can_frame_and_an_rtu_frame():
    (frame, message) = packets(
        recorded((0, "bus", "tx", "12345678#1122"), (0, "meters", "rx", "01 83 02 C0F1"))
    )
    time = (1_800_000_000 * 10**6).to_bytes(8, "little")
    time = (time[4:] + time[:4]).hex()
    assert frame.blocks == bytes.fromhex(
        f"06000000 3C000000 06000000 {time} 10000000 10000000"
        "92345678 02 00 0000 1122000000000000  0200 0400 02000000  00000000 3C000000"
    )
    assert message.blocks == bytes.fromhex(
        f"06000000 44000000 01000000 {time} 15000000 15000000"
        "000C 0008 6D62727475000000 00000000 018302C0F1 000000  0200 0400 01000000  00000000 44000000"
    )


@pytest.mark.parametrize("zeros", [0, 4096])
def test_a_file_cut_anywhere_keeps_its_whole_blocks(zeros):
    whole = b"".join(each.blocks for each in packets(FILE))
    for end in range(0, len(FILE), 7):
        kept = b"".join(each.blocks for each in packets(FILE[:end] + bytes(zeros)))
        assert whole.startswith(kept)
        assert len(FILE) - len(whole) + len(kept) > end - 400  # No more than its last block is lost.


def test_damage_in_the_middle_is_said():
    at = FILE.index(packets(FILE)[5].blocks)
    with pytest.raises(pcapng.BadRecording, match=f"damaged at byte {at}"):
        packets(FILE[:at] + bytes(8) + FILE[at + 8 :])


def test_another_programs_capture_is_refused():
    with pytest.raises(pcapng.BadRecording, match="not recorded by sgcan"):
        packets(FILE.replace(b"sgcan can", b"other can"))


@given(st.dictionaries(st.integers(0, len(FILE) - 1), st.integers(0, 255), min_size=1, max_size=8))
def test_any_damage_is_read_or_named(changes):
    damaged = bytes(changes.get(at, byte) for at, byte in enumerate(FILE))
    try:
        assert all(
            isinstance(line, str) for line in lines(damaged) + lines(damaged, units=[5], problems=True)
        )
    except pcapng.BadRecording as error:
        assert "damaged" in str(error) or "not recorded by sgcan" in str(error)
