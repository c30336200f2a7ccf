"""What the search asks of the serial port and the CAN adapter, and what it is told in return.

The search is a generator. It yields a step, and is sent that step's outcome, which carries the time.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from sgcan.profile.ports import SerialSettings
from sgcan.wire.can.frame import Frame

MAX_BYTES, MAX_FRAMES = 4096, 1024  # The most input that is kept. No probe causes this much.


class LearnError(Exception):
    """The search cannot go on. The text says why, and what to check."""


@dataclass(frozen=True)
class Traffic:
    """What has come out of a box: bytes on the line, and frames on the bus."""

    line: bytes = b""
    frames: tuple[Frame, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.line or self.frames)

    def __add__(self, more: "Traffic") -> "Traffic":
        return Traffic((self.line + more.line)[:MAX_BYTES], (self.frames + more.frames)[:MAX_FRAMES])

    @property
    def bus_data(self) -> bytes:
        """The data of all its frames."""
        return b"".join(frame.data for frame in self.frames)

    def is_as_long_as(self, other: "Traffic") -> bool:
        return bool(self) and len(self.line) >= len(other.line) and len(self.bus_data) >= len(other.bus_data)


NOTHING = Traffic()
Input = bytes | Frame | float  # Into a box: a serial frame, a CAN frame, or seconds of silence.


class SetLine(NamedTuple):
    """Give the serial port this rate and format."""

    settings: SerialSettings


class SetBus(NamedTuple):
    """Put the adapter on the bus at this rate. Frames that have not been collected are forgotten."""

    bitrate: int
    listen_only: bool


class Write(NamedTuple):
    """Write these pieces to the serial port, `every` seconds apart. This does not wait for them to leave."""

    pieces: tuple[bytes, ...]
    every: float = 0.0


class Transmit(NamedTuple):
    """Send these frames. This waits until the adapter has taken them, not until they are on the bus."""

    frames: tuple[Frame, ...]


class Listen(NamedTuple):
    """Collect what has come since the last `Listen`. If nothing has, wait up to `seconds` for input."""

    seconds: float


class Say(NamedTuple):
    """Show a line of progress."""

    text: str


class Outcome(NamedTuple):
    now: float  # Seconds since the start.
    refusal: str = ""  # After `SetLine` and `SetBus`: why the device cannot do that.
    bitrate: int | None = None  # After `SetBus`: the actual rate. None if the adapter's cannot be set.
    # After `Listen`:
    heard: Traffic = NOTHING
    fd_frames: int = 0
    error_frames: int = 0
    unsent: int = 0  # Frames that the adapter has refused or lost.


T = TypeVar("T")
Step = SetLine | SetBus | Write | Transmit | Listen | Say
Steps = Generator[Step, Outcome, T]
