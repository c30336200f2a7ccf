"""The SJA1000's bus timing registers BTR0 and BTR1, at the boxes' 16 MHz crystal."""

from typing import NamedTuple, Self

CLOCK_HZ = 8_000_000  # The controller halves its crystal.


class BitTiming(NamedTuple):
    """How a CAN bit is divided. `sjw`, `tseg1` and `tseg2` are in time quanta."""

    prescaler: int
    sjw: int
    tseg1: int
    tseg2: int
    triple_sampling: bool

    @classmethod
    def from_btr(cls, btr: bytes) -> Self:
        btr0, btr1 = btr
        return cls(
            prescaler=(btr0 & 0x3F) + 1,
            sjw=(btr0 >> 6) + 1,
            tseg1=(btr1 & 0x0F) + 1,
            tseg2=(btr1 >> 4 & 7) + 1,
            triple_sampling=btr1 >= 0x80,
        )

    @property
    def quantum_ns(self) -> int:
        return self.prescaler * 1_000_000_000 // CLOCK_HZ

    @property
    def bitrate(self) -> int:
        return CLOCK_HZ // (self.prescaler * (1 + self.tseg1 + self.tseg2))
