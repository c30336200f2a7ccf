"""The bit rate that the SJA1000's registers BTR0 and BTR1 give in the boxes.

A profile needs this without importing python-can, whose `BitTiming` also refuses some register values.
"""

CLOCK_HZ = 8_000_000  # The SJA1000 halves the boxes' 16 MHz crystal.


def btr_bitrate(btr: bytes) -> int:
    """In bit/s, rounded down."""
    btr0, btr1 = btr
    prescaler, tseg1, tseg2 = (btr0 & 0x3F) + 1, (btr1 & 0x0F) + 1, (btr1 >> 4 & 7) + 1
    return CLOCK_HZ // (prescaler * (1 + tseg1 + tseg2))
