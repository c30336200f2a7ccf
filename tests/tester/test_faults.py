from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.tester.faults import Fault, Faults, read_shares
from sgcan.tester.target import read_name
from sgcan.wire.modbus import ascii, rtu, segments
from sgcan.wire.modbus.reassembly import Reassembler

H = bytes.fromhex
SEEDS = st.integers(0, 2**32)


def drawn(seed):
    faults = Faults({}, seed)
    faults.draw()
    return faults


def test_shares_as_people_write_them():
    found = read_shares(["Late-Reply=5%, bad_crc=.25", "silence=0.7"], read_name("/dev/ttyS0"))
    assert found == {Fault.LATE: 0.05, Fault.BAD_CRC: 0.25, Fault.SILENCE: 0.7}


@pytest.mark.parametrize(
    ("text", "target", "said"),
    [
        ("silense=1", "tcp://h", 'did you mean "silence"'),
        ("silence", "tcp://h", "a share from 0 to 1"),
        ("silence=20", "tcp://h", "a share from 0 to 1"),
        ("silence=0,2", "tcp://h", "a share from 0 to 1"),
        ("silence=0.6,late=0.6", "tcp://h", "more than 1"),
        ("late=0.1,late=0.1", "tcp://h", "twice"),
        ("bad-crc=1", "udp://h", "no CRC"),
        ("bad-crc=1", "can://can0", "no CRC"),
        ("lost-segment=1", "/dev/ttyS0", "can://"),
    ],
)
def test_a_fault_that_cannot_be_made(text, target, said):
    with pytest.raises(ValueError, match=said):
        read_shares([text], read_name(target))


def test_a_seed_repeats_and_the_shares_hold():
    def run(seed):
        faults = Faults({Fault.SILENCE: 0.2, Fault.LATE: 0.05}, seed)
        return [faults.draw() for _ in range(10_000)]

    counts = Counter(run(1))
    assert run(1) == run(1) != run(2)
    assert 1850 < counts[Fault.SILENCE] < 2150 and 420 < counts[Fault.LATE] < 580


@pytest.mark.parametrize(
    ("request_", "reply", "may_change"),
    [
        ("01 01 0000 0003", "01 01 01 05", "00 00 00 07"),
        ("01 03 0000 0002", "01 03 04 0001 0002", "00 00 00 FFFF FFFF"),
        ("01 05 0001 FF00", "01 05 0001 FF00", "00 00 0000 FF00"),
        ("01 06 0001 0005", "01 06 0001 0005", "00 00 0000 FFFF"),
    ],
)
@given(SEEDS)
def test_a_wrong_value_is_one_that_was_asked_for(request_, reply, may_change, seed):
    change = int.from_bytes(drawn(seed).wrong_value(H(request_), H(reply))) ^ int.from_bytes(H(reply))
    assert change and not change & ~int.from_bytes(H(may_change))


@pytest.mark.parametrize("reply", ["01 83 02", "01 10 0000 0001"])
def test_a_reply_with_no_value_stays(reply):
    assert drawn(0).wrong_value(H("01 03 0000 0001"), H(reply)) == H(reply)


@given(SEEDS)
def test_a_bad_check_leaves_the_message(seed):
    message = H("01 03 02 1234")
    frame = drawn(seed).damage(Fault.BAD_CRC, rtu.add_crc(message), is_ascii=False)
    assert frame[:-2] == message and not rtu.is_frame(frame)
    text = drawn(seed).damage(Fault.BAD_CRC, b":0103021234B4\r\n", is_ascii=True)
    assert text[:-4] + text[-2:] == b":0103021234\r\n" and text != ascii.wrap(message)


@given(SEEDS, st.integers(3, 125), st.sampled_from([Fault.LOST_SEGMENT, Fault.SWAPPED_SEGMENTS]))
def test_damaged_segments_make_no_message(seed, registers, fault):
    batch = segments.split(bytes([1, 3, 2 * registers]) + bytes(2 * registers), False, 0)
    damaged = drawn(seed).damage(fault, batch, is_ascii=False)
    assert len(batch) - len(damaged) == (13 if fault is Fault.LOST_SEGMENT else 0)
    assert not any(isinstance(item, bytes) for item in Reassembler(timeout=1).feed(damaged, now=0))
