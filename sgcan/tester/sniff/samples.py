"""Takes a sample: listens to a serial line in one format, until more input would show nothing new."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from sgcan.tester.sniff.contents import ENDINGS, Contents, is_plausible_text, is_varied, recognize

_GAP_S, _GAP_CHARACTERS = 0.06, 4  # Their sum ends a burst. It is long, since old devices pause.
_MAX_SKIPPED = 32
_MIN_BYTES = 4
_ENOUGH_BYTES = 600  # Two of the longest Modbus frames.
_ENOUGH_TEXT = 300
_ENOUGH_BURSTS = 4
_SHORT_LINE, _SLOW_LINE_GAP_S = 24, 0.3
_LONGEST_BURST_S = 3.0
_MAX_BYTES = 1 << 20
LONGEST_WAIT_S = 11.0


class Format(NamedTuple):
    """A baud rate and character format. It has no stop bits, since a receiver checks only the first."""

    baudrate: int
    data_bits: int = 8
    parity: str = "none"

    def __str__(self) -> str:
        return f"{self.baudrate} {self.data_bits}{self.parity[0].upper()}"


class Line(Protocol):
    """A serial port that only listens, and the clock."""

    has_parity: bool  # False for a pty, to which data bits and parity mean nothing.

    @property
    def now(self) -> float: ...

    def set(self, line_format: Format) -> bool:
        """Change the format, and discard earlier input. Returns False if the port lacks the format."""

    def read(self) -> tuple[bytes, int]:
        """What comes within a moment, and how many of those bytes had a parity or framing error."""


@dataclass
class Sample:
    """What was heard in one format."""

    format: Format
    bursts: list[bytes] = field(default_factory=list)
    size: int = 0
    damaged: int = 0
    contents: Contents | None = None
    seconds: float = 0.0  # How long it took.

    @property
    def data(self) -> bytes:
        return b"".join(self.bursts)

    @property
    def is_sure(self) -> bool:
        """Whether the contents can hardly be chance.

        With 7 data bits most garbage is printable, so then a lone CR or LF as the delimiter is not enough.
        """
        if not (self.contents and self.contents.is_sure):
            return False
        return self.format.data_bits == 8 or self.contents.delimiter not in (b"\r", b"\n")

    @property
    def is_complete(self) -> bool:
        """Whether listening longer would show nothing new."""
        has_bursts = sum(len(burst) >= _MIN_BYTES for burst in self.bursts) >= _ENOUGH_BURSTS
        has_no_end = self.seconds > _LONGEST_BURST_S and not any(end in self.data for end in ENDINGS)
        repeats = self.size > 6 * len(set(self.data)) and (has_no_end or len(self.bursts) >= _ENOUGH_BURSTS)
        is_long = self.size >= (_ENOUGH_TEXT if self._is_text else _ENOUGH_BYTES)
        return self.is_sure or has_bursts or repeats or is_long

    @property
    def is_promising(self) -> bool:
        """Whether a second message may make it sure."""
        if self.contents and self._is_text:
            return is_plausible_text(self.contents.sample) or b"\r\n" in self.contents.sample
        return self.contents is not None

    @property
    def may_be_unfinished_line(self) -> bool:
        """Whether it could be the start of a text that arrives slowly. Garbage repeats its bytes more."""
        return self._is_text and self.size < min(_SHORT_LINE, 2 * len(set(self.data)))

    @property
    def _is_text(self) -> bool:
        return bool(self.contents and self.contents.kind == "text")

    @property
    def is_undamaged(self) -> bool:
        return self.size > 0 and self.damaged <= self.size // 50


class Listener:
    """Takes samples until `ends_at`."""

    def __init__(self, line: Line, ends_at: float) -> None:
        self.line, self.ends_at = line, ends_at
        self._last_byte_at = 0.0
        self._char_time = self._gap = 0.0
        self._to_skip = 0

    def _begin(self, line_format: Format) -> Sample | None:
        if not self.line.set(line_format):
            return None
        self._char_time = 10 / line_format.baudrate
        self._gap = _GAP_S + _GAP_CHARACTERS * self._char_time
        self._last_byte_at, self._to_skip = self.line.now, _MAX_SKIPPED
        return Sample(line_format)

    def _hear(self, sample: Sample) -> bool:
        """Add the next input to the sample, and return whether there was any.

        Skip the start of a burst that began before we listened, since a UART needs time to find a start bit.
        """
        data, damaged = self.line.read()
        if not data:
            return False
        is_new = self.line.now - len(data) * self._char_time - self._last_byte_at > self._gap
        self._last_byte_at = self.line.now
        self._to_skip = 0 if is_new else self._to_skip
        if self._to_skip > 0:
            self._to_skip -= len(data)
        elif sample.size < _MAX_BYTES:
            sample.bursts.append(data if is_new or not sample.bursts else sample.bursts.pop() + data)
            sample.size, sample.damaged = sample.size + len(data), sample.damaged + damaged
        return True

    def sample(self, line_format: Format, patience: float, is_thorough: bool = False) -> Sample | None:
        """Take a sample in this format. None if the port lacks the format.

        It waits `patience` seconds, and longer if the input may be text or Modbus.
        With `is_thorough`, it waits longer for any undamaged input.
        """
        line, began = self.line, self.line.now
        if not (sample := self._begin(line_format)):
            return None
        until = began + patience
        burst_ends_by = until + min(_ENOUGH_BYTES / 2 * self._char_time, _LONGEST_BURST_S)
        while line.now < min(until, self.ends_at) and not sample.is_complete:
            is_talking, sample.seconds = self._hear(sample), line.now - began
            if is_talking and sample.size:
                sample.contents = recognize(sample.bursts)
            if sample.is_promising or (is_thorough and sample.is_undamaged and not is_varied(sample.data)):
                until = min(self._last_byte_at, began + 2 * LONGEST_WAIT_S) + LONGEST_WAIT_S
            elif sample.may_be_unfinished_line:
                until = self._last_byte_at + _SLOW_LINE_GAP_S
            elif is_talking:
                until = min(max(until, line.now + self._gap), burst_ends_by)
            elif sample.size >= _MIN_BYTES and line.now > self._last_byte_at + self._gap:
                break
        return sample

    def gather(self, line_format: Format, seconds: float) -> Sample:
        """A sample of all the input that arrives in `seconds`."""
        sample, until = self._begin(line_format) or Sample(line_format), self.line.now + seconds
        while self.line.now < until:
            self._hear(sample)
        sample.contents = recognize(sample.bursts)
        return sample
