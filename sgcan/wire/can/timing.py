"""How a CAN bit is divided: the SJA1000's registers BTR0 and BTR1, and the timing nearest to a bit rate."""

from collections.abc import Iterator
from typing import NamedTuple, Self

CLOCK_HZ = 8_000_000  # The SJA1000 halves the boxes' 16 MHz crystal.
_FEWEST_QUANTA = 8  # ISO 11898-1's. Some controllers take fewer, which is a last resort.


class BitTiming(NamedTuple):
    """How a CAN bit is divided. `sjw`, `tseg1` and `tseg2` are in time quanta."""

    prescaler: int
    sjw: int
    tseg1: int
    tseg2: int
    triple_sampling: bool = False
    clock_hz: int = CLOCK_HZ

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
    def btr(self) -> bytes:
        """BTR0 and BTR1, for a timing that fits the SJA1000."""
        btr0 = (self.sjw - 1) << 6 | self.prescaler - 1
        btr1 = self.triple_sampling << 7 | (self.tseg2 - 1) << 4 | self.tseg1 - 1
        return bytes((btr0, btr1))

    @property
    def quanta(self) -> int:
        return 1 + self.tseg1 + self.tseg2

    @property
    def quantum_ns(self) -> int:
        return self.prescaler * 1_000_000_000 // self.clock_hz

    @property
    def bitrate(self) -> int:
        return self.clock_hz // (self.prescaler * self.quanta)

    @property
    def sample_point(self) -> float:
        """Where in the bit it is sampled, from 0 to 1."""
        return (1 + self.tseg1) / self.quanta


class TimingLimits(NamedTuple):
    """What a controller can be set to."""

    clock_hz: int
    prescaler: range
    tseg1: range
    tseg2: range
    max_sjw: int

    def nearest(self, bitrate: int, sample_point: float | None = None) -> BitTiming:
        """The timing nearest to `bitrate`, and then to the sample point, which by default is Linux's."""
        if sample_point is None:
            sample_point = 0.75 if bitrate > 800_000 else 0.8 if bitrate > 500_000 else 0.875

        def faults(timing: BitTiming) -> tuple[float, ...]:
            too_few = timing.quanta < _FEWEST_QUANTA
            off = round(abs(timing.sample_point - sample_point), 6)
            return abs(timing.bitrate - bitrate), too_few, off, timing.prescaler

        return min(self._around(bitrate, sample_point), key=faults)

    def _around(self, bitrate: int, sample_point: float) -> Iterator[BitTiming]:
        """For each length of a bit in quanta, the timings just above and below `bitrate`."""
        for quanta in range(1 + self.tseg1[0] + self.tseg2[0], 2 + self.tseg1[-1] + self.tseg2[-1]):
            tseg2 = _within(round(quanta * (1 - sample_point)), self.tseg2)
            tseg1 = _within(quanta - 1 - tseg2, self.tseg1)
            tseg2 = quanta - 1 - tseg1
            step = self.prescaler.step
            below = self.clock_hz // (bitrate * quanta) // step * step
            for prescaler in (below, below + step):
                yield BitTiming(
                    prescaler=_within(prescaler, self.prescaler),
                    sjw=min(tseg2, self.max_sjw),
                    tseg1=tseg1,
                    tseg2=tseg2,
                    clock_hz=self.clock_hz,
                )


def _within(value: int, limits: range) -> int:
    return min(max(value, limits[0]), limits[-1])


SJA1000 = TimingLimits(CLOCK_HZ, prescaler=range(1, 65), tseg1=range(1, 17), tseg2=range(1, 9), max_sjw=4)


def sja1000_timing(btr: bytes | None, bitrate: int) -> BitTiming:
    """The timing in these registers, or without any, the SJA1000's nearest to `bitrate`."""
    return BitTiming.from_btr(btr) if btr else SJA1000.nearest(bitrate)
