import can
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.wire.can.timing import SJA1000, BitTiming, TimingLimits
from tools.rig import BOX_RATES

BXCAN = TimingLimits(48_000_000, range(1, 1025), range(1, 17), range(1, 9), 4)
MCP2515 = TimingLimits(6_000_000, range(1, 65), range(3, 17), range(2, 9), 4)


@pytest.mark.parametrize(("kbit", "btr"), BOX_RATES.items())
def test_the_manuals_bit_timings(kbit, btr):
    registers = bytes.fromhex(btr)
    ours, theirs = BitTiming.from_btr(registers), can.BitTiming.from_registers(8_000_000, *registers)
    assert ours.bitrate // 1000 == theirs.bitrate // 1000 == kbit
    assert ours.sample_point == pytest.approx(theirs.sample_point / 100)
    assert ours.btr == registers
    assert SJA1000.nearest(kbit * 1000).bitrate == BXCAN.nearest(kbit * 1000).bitrate == ours.bitrate


@pytest.mark.parametrize(
    ("limits", "asked", "prescaler", "tseg1", "tseg2", "bitrate"),
    [
        (SJA1000, 500_000, 1, 13, 2, 500_000),
        (SJA1000, 1_000_000, 1, 5, 2, 1_000_000),
        (SJA1000, 750_000, 1, 8, 2, 727_272),
        (SJA1000, 83_333, 6, 13, 2, 83_333),
        (BXCAN, 5000, 600, 13, 2, 5000),
        (MCP2515, 500_000, 1, 9, 2, 500_000),
        (MCP2515, 1_000_000, 1, 3, 2, 1_000_000),
        (MCP2515, 800_000, 1, 5, 2, 750_000),
    ],
)
def test_the_nearest_timing(limits, asked, prescaler, tseg1, tseg2, bitrate):
    found = limits.nearest(asked)
    assert (found.prescaler, found.tseg1, found.tseg2, found.bitrate) == (prescaler, tseg1, tseg2, bitrate)


@given(st.sampled_from([SJA1000, MCP2515]), st.integers(5000, 1_000_000), st.floats(0.5, 0.95))
def test_no_timing_within_the_limits_is_nearer(limits, asked, sample_point):
    found = limits.nearest(asked, sample_point)
    assert found.prescaler in limits.prescaler and found.tseg1 in limits.tseg1 and found.tseg2 in limits.tseg2
    lengths = {1 + first + second for first in limits.tseg1 for second in limits.tseg2}
    rates = [limits.clock_hz // (prescaler * quanta) for prescaler in limits.prescaler for quanta in lengths]
    assert abs(found.bitrate - asked) == min(abs(rate - asked) for rate in rates)
