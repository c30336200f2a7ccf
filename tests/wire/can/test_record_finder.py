import itertools
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sgcan.contract.drops import Drop
from sgcan.wire.can.record_finder import RecordFinder
from sgcan.wire.can.records import leading_records
from tools.rig import records, texts

h = bytes.fromhex
A = h("02 00000123 0102 000000000000")
KINDS = ["123#0102", "123#0102030405060708", "18FEF100#1122334455667788", "12345678#01", "123#R2"]
KINDS += ["123#0000000000000000", "001#00", "000#0100", "123#", "080#"]
# When repeated, each of these is also a stream of valid extended frames, at another offset.
AMBIGUOUS = ["188#0102030405060708", "123#1122334455667788"]


def new():
    return RecordFinder(gap=0.004, silence=0.05)


def wait(finder, until=math.inf):
    found = []
    while finder.deadline is not None and finder.deadline <= until:
        found += finder.tick(finder.deadline)
    return found


def run(reads, joined=False):
    """The frames that these (time, bytes) give. Every other byte must be counted, once."""
    finder = new()
    found = finder.damaged(0) if joined else []
    for now, data in reads:
        found += wait(finder, now) + finder.feed(data, now, math.inf)
    found += wait(finder)
    batch = b"".join(item[0] for item in found if not isinstance(item, Drop))
    assert leading_records(batch) == batch
    dropped = sum(item.count for item in found if isinstance(item, Drop))
    assert len(batch) + dropped == sum(len(data) for _, data in reads)
    return texts(batch)


def paced(pieces):
    return [(n * 0.02, piece) for n, piece in enumerate(pieces)]


def paced_bytes(pieces):
    return [(now + at / 1000, bytes([byte])) for now, piece in paced(pieces) for at, byte in enumerate(piece)]


def one_read(pieces):
    return [(0, b"".join(pieces))]


def in_chunks(size, interval):
    def reads(pieces):
        data = b"".join(pieces)
        return [(at // size * interval, data[at : at + size]) for at in range(0, len(data), size)]

    return reads


WITH_PAUSES, WITHOUT = [paced, paced_bytes], [one_read, in_chunks(1, 0.001), in_chunks(15, 0.016)]


def damaged_forms(record):
    lost = [record[:at] + record[at + 1 :] for at in range(13)]
    return lost + [record[:at] + b"\x5a" + record[at:] for at in range(1, 13)]


@pytest.mark.parametrize("timing", WITH_PAUSES)
@pytest.mark.parametrize("text", [*KINDS, *AMBIGUOUS, "001#", "000#"])
def test_with_pauses_only_the_damaged_record_is_lost(text, timing):
    record = records(text)
    for damaged in damaged_forms(record):
        frames = run(timing([record] * 3 + [damaged] + [record] * 7))
        counts = (9, 10) if text == "000#" else (10,)  # Mere zeros are weak evidence of a record.
        assert frames in [[text] * count for count in counts], damaged.hex()


@pytest.mark.parametrize("timing", WITHOUT)
@pytest.mark.parametrize("text", KINDS + AMBIGUOUS)
def test_without_pauses_its_neighbours_may_be_lost_too(text, timing):
    record = records(text)
    for damaged in damaged_forms(record):
        frames = run(timing([record] * 5 + [damaged] + [record] * 7))
        assert set(frames) == {text} and len(frames) >= 10, damaged.hex()


@pytest.mark.parametrize("joined", [False, True])
@pytest.mark.parametrize("timing", WITH_PAUSES + WITHOUT)
@pytest.mark.parametrize("text", KINDS)
def test_a_start_in_the_middle_of_a_record(text, timing, joined):
    record = records(text)
    for at in range(1, 13):
        frames = run(timing([record[at:]] + [record] * 10), joined)
        assert set(frames) == {text} and len(frames) >= (10 if timing in WITH_PAUSES else 9), at


@pytest.mark.parametrize("at", range(1, 13))
def test_reads_of_13_bytes_that_straddle_the_records_give_no_nmt_command(at):
    frames = run(in_chunks(13, 0.02)([A[at:]] + [A] * 20))
    assert set(frames) == {"123#0102"} and len(frames) >= 18


@pytest.mark.parametrize("text", AMBIGUOUS)
@pytest.mark.parametrize("at", range(1, 13))
def test_a_stream_that_reads_in_two_ways_waits_for_pauses(text, at):
    pieces = [records(text)[at:]] + [records(text)] * 20
    assert run(in_chunks(15, 0.016)(pieces), joined=True) in [[text] * n for n in range(6)]
    assert run(paced(pieces), joined=True) == run(paced(pieces)) == [text] * 20


@pytest.mark.parametrize("joined", [False, True])
@pytest.mark.parametrize("timing", WITH_PAUSES + WITHOUT)
@pytest.mark.parametrize("text", ["080#", "002#", "040#", "000#0100"])
def test_records_that_are_nearly_all_zeros_give_no_false_nmt_command(text, timing, joined):
    for at in range(1, 13):
        frames = run(timing([records(text)[at:]] + [records(text)] * 12), joined)
        assert not [frame for frame in frames if frame != text and not int(frame.split("#")[0], 16)], at


@pytest.mark.parametrize("timing", WITH_PAUSES + WITHOUT)
def test_a_true_record_of_zeros_passes(timing):
    frames = ["000#", "123#0102", "000#0000", "123#0102", "000#"]
    assert run(timing([records(text) for text in frames])) == frames


def test_a_stray_byte_between_pauses_costs_no_record():
    assert run(paced([A, b"\x00", A, A])) == ["123#0102"] * 3


@pytest.mark.parametrize("data", [A, A * 300, records("123#R2")])
def test_whole_records_in_one_read_go_at_once(data):
    finder = new()
    assert (finder.feed(data, 0, 7), finder.deadline) == ([(data, 7)], None)


def test_a_record_in_pieces_waits_as_long_as_another_piece_could_take():
    finder = new()
    assert finder.feed(A[:8], 0, 7) + finder.feed(A[8:], 0.016, 8) == []
    assert finder.deadline == pytest.approx(0.036)
    assert (finder.tick(finder.deadline), finder.deadline) == ([(A, 8)], None)


def test_input_that_is_read_late_is_no_silence():
    finder = new()
    assert finder.feed(A[:8], 0, 7) + finder.feed(A[8:], 3, 8) + wait(finder) == [(A, 8)]


def test_held_records_keep_their_deadlines():
    finder = new()
    found = finder.feed(A[:12], 0, 5) + finder.feed(A, 0.02, 6) + finder.feed(A, 0.04, 7) + wait(finder)
    assert found == [Drop("bad-record", count=12, data=A[:12]), (A, 6), (A, 7)]


@pytest.mark.parametrize("timing", WITH_PAUSES + WITHOUT)
@pytest.mark.parametrize("padding", ["FFFFFFFFFFFF", "DEADBEEF1234", "030405060708"])
def test_padding_that_is_not_zero(padding, timing):
    assert run(timing([A[:7] + h(padding)] * 10)) == ["123#0102"] * 10


def test_odd_padding_waits_only_the_first_time():
    finder, odd = new(), A[:7] + h("DEADBEEF1234")
    assert (finder.feed(odd, 0, 7), wait(finder)) == ([], [(A, 7)])
    assert finder.feed(odd, 1, 8) == [(A, 8)]


def test_endless_noise_is_not_kept():
    finder = new()
    found = [item for n in range(200) for item in finder.feed(b"\xff" * 10, n / 100, math.inf)]
    assert sum(drop.count for drop in found) >= 2000 - 52


@settings(derandomize=True, max_examples=100)
@given(
    st.lists(st.sampled_from(KINDS + AMBIGUOUS), min_size=1, max_size=12),
    st.sets(st.integers(1, 155)),
    st.randoms(),
)
def test_clean_records_survive_any_cuts_and_pauses(frames, cuts, random):
    data = records(*frames)
    edges = [0, *sorted(cut for cut in cuts if cut < len(data)), len(data)]
    times = itertools.accumulate(random.choice([0.001, 0.016, 0.049]) for _ in edges)
    assert run([(next(times), data[a:b]) for a, b in itertools.pairwise(edges)]) == frames


@settings(derandomize=True, max_examples=100)
@given(
    st.lists(st.sampled_from(KINDS + AMBIGUOUS), min_size=8, max_size=12),
    st.integers(0, 7),
    st.integers(0, 12),
)
def test_a_lost_byte_in_mixed_traffic_costs_its_record(frames, index, at):
    pieces = [records(text) for text in frames]
    pieces[index] = pieces[index][:at] + pieces[index][at + 1 :]
    assert run(paced(pieces)) == frames[:index] + frames[index + 1 :]
