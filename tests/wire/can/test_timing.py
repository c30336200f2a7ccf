import pytest

from sgcan.ports.can.adapter import bus_arguments
from sgcan.profile.ports import CanSettings


@pytest.mark.parametrize(
    ("kbit", "btr"),
    {
        5: "BF FF",
        10: "31 1C",
        20: "18 1C",
        40: "87 FF",
        50: "09 1C",
        80: "83 FF",
        100: "04 1C",
        125: "03 1C",
        200: "81 FA",
        250: "01 1C",
        400: "80 FA",
        500: "00 1C",
        666: "80 B6",
        800: "00 16",
        1000: "00 14",
    }.items(),
)
def test_the_manuals_bit_timings(kbit, btr):
    port = CanSettings.model_validate({"type": "can", "interface": "pcan", "channel": "x", "btr": btr})
    timing = bus_arguments(port)["timing"]
    assert port.rate // 1000 == timing.bitrate // 1000 == kbit
    assert bytes([timing.btr0, timing.btr1]) == bytes.fromhex(btr)
