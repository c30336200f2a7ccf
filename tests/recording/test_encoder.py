import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.recording.encoder import Encoder
from sgcan.wire.modbus import mbap, rtu
from tests.recording.made import LAYOUT, NIGHT, START, entry, event, lines, packets, recorded
from tools.rig import records


def shown(*entries):
    return [(round(each.time - START, 3), each.data.hex()) for each in packets(recorded(*entries))]


def test_a_frame_has_the_time_of_its_last_byte_and_keeps_its_place():
    pieces = [(0, "plc", "rx", "01 03 02 00"), (0.016, "plc", "rx", "F0 B8"), (0.02, "plc", "rx", "00")]
    assert shown(*pieces, (0.021, "scale", "rx", "AA")) == [(0.02, "01030200f0b800"), (0.021, "aa")]


def test_two_frames_in_one_read_and_a_stray_byte():
    assert shown((0, "plc", "rx", "018302C0F1 018302C0F1")) == [(0, "018302c0f1")] * 2
    asked = (0, "meters", "tx", "01 03 0000 0001+")
    assert shown(asked, (0.01, "meters", "rx", "00 0103026D6094FC"))[1:] == [
        (0.01, "00"),
        (0.01, "0103026d6094fc"),
    ]


def test_each_client_is_joined_by_itself():
    first, second = "0001 0000 0006 01", "03 0000 0001"
    reads = [(0, "lan", "rx", first, "a"), (0, "lan", "rx", first, "b"), (1, "lan", "rx", second, "b")]
    found = packets(recorded(*reads, (2, "lan", "rx", second, "a")))
    assert [(each.comment, each.data) for each in found] == [
        (name, bytes.fromhex(first + second)) for name in "ba"
    ]


PIECES = st.one_of(
    st.binary(min_size=1, max_size=300),
    st.binary(min_size=2, max_size=9).map(rtu.add_crc),
    st.binary(min_size=2, max_size=9).map(lambda message: mbap.wrap(1, message)),
    st.sampled_from([b"\0", rtu.add_crc(bytes.fromhex("010300000001")), bytes.fromhex("0103026D6094FC")]),
)


@pytest.mark.parametrize("port", ["meters", "plc", "lan", "old"])
@given(st.lists(st.tuples(st.sampled_from([0, 0.002, 0.02, 9, -5]), st.sampled_from(["rx", "tx"]), PIECES)))
def test_no_byte_is_lost_changed_or_moved(port, steps):
    at = 1000
    found = packets(
        recorded(*((at := at + pause, port, direction, data) for pause, direction, data in steps))
    )
    for way in ("rx", "tx"):
        sent = b"".join(data for _, direction, data in steps if direction == way)
        assert b"".join(each.data for each in found if each.direction == way) == sent


def test_what_follows_half_a_frame_waits_only_a_moment():
    encoder = Encoder()
    encoder.add([LAYOUT, entry(0, "lan", "rx", "0001 00", "a"), entry(0.01, "scale", "rx", "AA")])
    assert [len(encoder.take(START + at)) for at in (0.1, 0.3, 4.9, 5.1)] == [0, 1, 0, 1]


def test_a_large_write_is_cut_into_packets():
    data, batch = bytes(range(256)) * 9000, records("123#01", "124#02") * 20_000
    found = packets(recorded((0, "scale", "tx", data), event(0, "bus", "tx", frames=batch)))
    assert b"".join(each.data for each in found if not each.is_can) == data
    assert b"".join(frame.record() for each in found if each.is_can for frame in each.frames) == batch


def test_a_flood_of_drops_is_summed_at_its_latest():
    flood = [
        event(n / 1000, "bus", "drop", reason, amount=2)
        for n in range(100)
        for reason in ("filtered", "expired")
    ]
    assert lines(recorded(*flood)) == [
        *["bus drop filtered x2", "bus drop expired x2"] * 19,
        "bus drop filtered x162",
        "bus drop expired x162",
    ]
    assert packets(recorded(*flood))[-1].time == pytest.approx(flood[-1].time, abs=1e-6)


def test_other_ports_leave_no_traffic_even_in_a_drop():
    found = lines(recorded(*NIGHT, only=["meters"]))
    assert {line.split()[0] for line in found if " rx " in line or " tx " in line} == {"meters"}
    assert [line for line in found if " drop " in line] == ["scada drop bad-crc x7"]
    assert "bus outage can0 is gone" in found
