import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.ports.can.timing import (
    SJA1000,
    TimingLimits,
    bitrate_of,
    btr_warnings,
    from_btr,
    registers,
    sja1000_timing,
)
from sgcan.wire.can.btr import btr_bitrate
from tests.ports.can.stand_ins.controller import btr_rate
from tools.rig import BOX_RATES

BXCAN = TimingLimits(48_000_000, range(1, 1025), range(1, 17), range(1, 9), 4)
MCP2515 = TimingLimits(6_000_000, range(1, 65), range(3, 17), range(2, 9), 4)


@pytest.mark.parametrize(("kbit", "btr"), BOX_RATES.items())
def test_the_manuals_bit_timings(kbit, btr):
    given = bytes.fromhex(btr)
    rate = btr_bitrate(given)
    assert rate // 1000 == from_btr(given).bitrate // 1000 == kbit
    assert (registers(from_btr(given)), btr_warnings(given)) == (given, [])
    assert bitrate_of(sja1000_timing(None, kbit * 1000)) == BXCAN.nearest(kbit * 1000).bitrate == rate


@pytest.mark.parametrize("btr0", [0x00, 0x41, 0x9F, 0xFF])
def test_any_btr_keeps_its_rate(btr0):
    for btr1 in range(256):
        btr = bytes((btr0, btr1))
        assert btr_bitrate(btr) == bitrate_of(from_btr(btr)) == btr_rate(btr0, btr1)


@pytest.mark.parametrize(("btr", "used"), [("C0 1C", "40 1C"), ("01 70", "80 2F")])
def test_a_btr_that_python_can_refuses_is_corrected_with_a_warning(btr, used):
    assert registers(from_btr(bytes.fromhex(btr))) == bytes.fromhex(used)
    assert used in btr_warnings(bytes.fromhex(btr))[0]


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
