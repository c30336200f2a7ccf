import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from sgcan.contract.drops import Drop
from sgcan.wire.can.frame import Frame
from sgcan.wire.can.records import leading_records
from sgcan.wire.modbus.reassembly import MAX_IDS, Reassembler
from sgcan.wire.modbus.segments import split
from tools.rig import records, texts

h = bytes.fromhex


def outcome(found):
    return [f"{item.reason} {item.count}" if isinstance(item, Drop) else item.hex() for item in found]


def test_the_longest_message_takes_37_segments_and_its_counter_wraps():
    message = bytes(range(254))
    frames = texts(split(message, False, 0))
    assert len(frames) == 37
    assert [frames[n][4:6] for n in (0, 1, 31, 32, 36)] == ["80", "A1", "BF", "A0", "C4"]
    assert Reassembler(1).feed(records(*frames), 0) == [message]


@pytest.mark.parametrize(
    ("frames", "wanted"),
    [
        ("001#80AA 001#C2BB", ["segment-order 2"]),
        ("001#80AA 001#A1BB 001#A1BB 001#C2CC", ["segment-order 3", "segment-order 1"]),
        ("001#80AA 001#E1BB", ["segment-order 1", "bad-segment 1"]),
        ("001#80AA 001#80BB 001#C1CC", ["segment-order 1", "01bbcc"]),
        ("001#82AA 001#C3BB", ["bad-segment 1", "segment-order 1"]),
        ("001#01AABB 001#00 001#", ["bad-segment 1"] * 3),
        ("001#80AA 001#A1", ["bad-segment 2"]),
        ("001#R", ["remote-frame 1"]),
        ("001#80AA 002#81BB 00000001#80CC 001#C1DD 00000001#C1EE 002#C2FF", ["01aadd", "01ccee", "02bbff"]),
        ("312#0006", ["1206"]),
    ],
)
def test_reassembly_is_strict(frames, wanted):
    assert outcome(Reassembler(1).feed(records(*frames.split()), 0)) == wanted


def test_an_overlong_message():
    assert outcome(Reassembler(1).feed(split(bytes(255), False, 0), 0)) == ["too-long 37"]


def test_silence_drops_a_message():
    reassembler = Reassembler(0.5)
    reassembler.feed(records("001#80AA"), 0)
    reassembler.feed(records("001#A1BB"), 0.25)
    assert reassembler.deadline == 0.75
    assert outcome(reassembler.feed(records("001#C2CC"), 0.75)) == ["segment-timeout 2", "segment-order 1"]


def test_half_built_messages_are_bounded():
    reassembler = Reassembler(1)
    batch = b"".join(Frame(n, h("80AA"), True).record() for n in range(MAX_IDS + 5))
    assert outcome(reassembler.feed(batch, 0)) == ["too-many-ids 1"] * 5
    assert len(reassembler) == MAX_IDS


@given(st.binary(min_size=2, max_size=254), st.integers(0, 1))
@example(bytes(range(254)), 0)
@example(bytes(range(254)), 1)
def test_no_single_fault_gives_a_wrong_message(message, first_counter):
    frames = texts(split(message, False, first_counter))
    for at in range(len(frames)):
        faulty = [frames[:at] + frames[at + 1 :], frames[: at + 1] + frames[at:]]
        for other in {at + 1, at + 2, at + 32, len(frames) - 1} & set(range(at + 1, len(frames))):
            swapped = list(frames)
            swapped[at], swapped[other] = frames[other], frames[at]
            if other != at + 32:  # The same counter; see the test below.
                faulty.append(swapped)
        for attempt in faulty:
            found = Reassembler(1).feed(records(*attempt), 0)
            assert all(item == message for item in found if not isinstance(item, Drop))


@pytest.mark.parametrize("message", [h("0103FA") + bytes(250), h("0110 0000 007B F6") + bytes(246)])
def test_a_last_segment_that_comes_32_early_is_caught_by_the_byte_count(message):
    frames = texts(split(message, False, 0))
    assert outcome(Reassembler(1).feed(records(*frames[:-33], frames[-1]), 0)) == [
        f"segment-order {len(frames) - 32}"
    ]


@given(st.binary(min_size=2, max_size=254), st.integers(0, 480), st.integers(0, 255))
def test_a_batch_gives_what_its_frames_give_one_by_one(message, at, byte):
    batch = bytearray(split(message, False, 0))
    batch[at % len(batch)] = byte
    batch, single = leading_records(bytes(batch)), Reassembler(1)
    one_by_one = [item for n in range(0, len(batch), 13) for item in single.feed(batch[n : n + 13], 0)]
    assert not batch or outcome(Reassembler(1).feed(batch, 0)) == outcome(one_by_one)
