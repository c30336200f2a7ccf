"""Finds a talking device's baud rate and character format, by listening with one setting after another."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from sgcan.tester.sniff.contents import Contents, is_plausible_text, is_varied, text_share
from sgcan.tester.sniff.samples import LONGEST_WAIT_S, Format, Line, Listener, Sample

BAUDRATES = (9600, 115200, 19200, 4800, 38400, 2400, 1200, 57600, 14400, 28800, 230400, 600, 300)
_SEARCH_S, _TOTAL_S = 66.0, 78.0
_FIRST_WAIT_S = 1.3  # Most devices that talk unasked do so at least once a second.
_PARITIES = ("none", "even", "odd")
_SILENCE = (
    "Nothing was heard, so nothing can be told.",
    "The device must talk by itself, or be polled: press its print key, or set it to send.",
    "On RS-232, try a null-modem adapter, which crosses TXD and RXD. On RS-485, check A and B.",
)


@dataclass
class LineFindings:
    """The result of the search. `guesses` names the settings that are not certain, and `notes` says why."""

    baudrate: int | None = None
    data_bits: int = 8
    parity: str = "none"
    stop_bits: int = 1
    contents: Contents | None = None  # None for a protocol that is not known here.
    sample: bytes = b""  # If nothing made sense, what came closest to text.
    makes_sense: bool = True
    guesses: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def guess(self, why: str, *keys: str) -> None:
        self.guesses += keys
        self.notes.append(why)


def _is_plain_text(sample: Sample) -> bool:
    """Whether it is text, even with no delimiter. Never with 7 data bits: most garbage is printable."""
    contents = sample.contents
    is_text = contents and contents.kind == "text" and is_plausible_text(contents.sample)
    return bool(is_text) and sample.format.data_bits == 8 and is_varied(sample.data)


class LineSearch:
    """`say` gets the progress. `baudrates` are those to try, the likeliest first."""

    def __init__(self, line: Line, baudrates: Sequence[int], say: Callable[[str], None]) -> None:
        self._line, self._baudrates, self._say = line, baudrates, say
        self._began = line.now
        self._listener = Listener(line, ends_at=line.now + _SEARCH_S)
        self._samples: dict[Format, Sample] = {}
        self._refused: set[Format] = set()

    def run(self, gather_s: float) -> LineFindings:
        """Search. If the line carries Modbus, go on listening for `gather_s` to collect its unit IDs."""
        sure = next((sample for sample in self._search() if sample.is_sure), None)
        self._listener.ends_at = self._began + _TOTAL_S
        sure = sure and self._in_eight_bits(sure)
        best = sure or self._plain_text() or self._undamaged()
        if not best:
            return self._nothing_found()
        found = LineFindings(best.format.baudrate, contents=best.contents)
        if sure:
            self._check_that_the_rate_matters(sure, found)
        else:
            why = "it has no delimiter or checksum that is known here"
            found.guess(f"The baud rate is only the one at which it makes most sense: {why}.", "baudrate")
        line_format = self._settle_format(best, found)
        if best.contents and best.contents.units:
            self._say(f"Gathering Modbus units for {gather_s:g} s")
            more = self._listener.gather(line_format, gather_s).contents
            units = {*best.contents.units, *(more.units if more and more.kind == best.contents.kind else ())}
            found.contents = best.contents._replace(units=tuple(sorted(units)))
        found.sample = best.contents.sample if best.contents else best.data
        return found

    def _take(self, line_format: Format, patience: float, is_thorough: bool = False) -> Sample:
        """Take a sample in this format. It is empty if the time is up, or the port lacks the format."""
        if self._line.now >= self._listener.ends_at or line_format in self._refused:
            return Sample(line_format)
        self._say(f"Listening at {line_format}")
        sample = self._listener.sample(line_format, patience, is_thorough)
        if sample is None:
            self._refused.add(line_format)
        elif sample.size or line_format not in self._samples:
            self._samples[line_format] = sample
        return sample or Sample(line_format)

    def _search(self) -> Iterator[Sample]:
        yield from self._usual_formats()
        talks_often = 3 * sum(bool(sample.size) for sample in self._samples.values()) > 2 * len(self._samples)
        stages = [self._retry_silent_formats(), self._rare_formats()]
        for stage in reversed(stages) if talks_often else stages:
            yield from stage

    def _usual_formats(self) -> Iterator[Sample]:
        """8N1 reads any 10-bit character, such as 7E1, and 8E1 any 11-bit one, perhaps with errors."""
        for rate in self._baudrates:
            yield (sample := self._take(Format(rate), _FIRST_WAIT_S))
            if sample.size and self._line.has_parity:
                yield self._take(Format(rate, parity="even"), _FIRST_WAIT_S)

    def _retry_silent_formats(self) -> Iterator[Sample]:
        for parity in ("none", "even") if self._line.has_parity else ("none",):
            for line_format in (Format(rate, parity=parity) for rate in self._baudrates):
                earlier = self._samples.get(line_format)
                if not (earlier and earlier.size):
                    yield self._take(line_format, LONGEST_WAIT_S)

    def _rare_formats(self) -> Iterator[Sample]:
        """The other formats: for 7N1, a binary protocol, or a UART that garbles on a parity error."""
        for data_bits, parity in ((7, "none"), (8, "odd"), (7, "even"), (7, "odd")):
            for rate in self._baudrates if self._line.has_parity and self._is_heard else ():
                yield self._take(Format(rate, data_bits, parity), _FIRST_WAIT_S)

    @property
    def _is_heard(self) -> bool:
        return any(sample.size for sample in self._samples.values())

    def _in_eight_bits(self, sure: Sample) -> Sample:
        """Read again with 8 data bits. 8-bit text is readable with 7 too, which hides the eighth bit."""
        for parity in ("none", "even") if sure.format.data_bits == 7 else ():
            sample = self._take(Format(sure.format.baudrate, parity=parity), sure.seconds + _FIRST_WAIT_S)
            if sample.is_sure:
                return sample
        return sure

    def _plain_text(self) -> Sample | None:
        """Text with no delimiter counts if it shows at just one rate."""
        texts = [sample for sample in self._samples.values() if _is_plain_text(sample)]
        texts = [sample for sample in texts if sample.is_undamaged] or texts
        return texts[0] if len({sample.format.baudrate for sample in texts}) == 1 else None

    def _undamaged_samples(self) -> list[Sample]:
        """The samples with no errors, fastest first: too slow a rate may show none in a short message."""
        if all(sample.is_undamaged for sample in self._samples.values() if sample.size):
            return []  # The driver may not report errors.
        found = [s for s in self._samples.values() if s.is_undamaged and len(set(s.data)) > 4]
        found = [sample for sample in found if sample.format.data_bits == 8]
        return sorted(found, key=lambda sample: -sample.format.baudrate)

    def _undamaged(self) -> Sample | None:
        """An unknown protocol can only be judged by its parity and framing errors."""
        for candidate in self._undamaged_samples():
            sample = self._take(candidate.format, LONGEST_WAIT_S, is_thorough=True)
            if sample.is_undamaged and sample.size >= 16:
                sample.contents = sample.contents if _is_plain_text(sample) else None
                return sample
        return None

    def _check_that_the_rate_matters(self, sure: Sample, found: LineFindings) -> None:
        """Through a pty, a network or a device's own USB port, the same bytes may come at any rate."""
        rate = sure.format.baudrate
        others = [sample for sample in self._samples.values() if sample.format.baudrate != rate]
        if len(self._baudrates) == 1 or any(sample.size and not sample.contents for sample in others):
            return
        control = sure.format._replace(baudrate=2 * rate if rate < 115200 else rate // 2)
        self._say("Checking that another rate gives something else")
        if self._take(control, min(sure.seconds + _FIRST_WAIT_S, LONGEST_WAIT_S)).is_sure:
            found.baudrate = None
            found.notes.append(
                "The baud rate cannot be told: the same comes at any rate, as through a virtual port."
            )

    def _settle_format(self, best: Sample, found: LineFindings) -> Format:
        """Fill in `found`'s data bits, parity and stop bits. Returns a format that can read the line."""
        eighth_bit, line_format = best.contents.eighth_bit if best.contents else "data", best.format
        if eighth_bit == "stop":
            found.data_bits, found.stop_bits = 7, 2
            found.guess(
                "The eighth bit is always 1: 7 data bits with two stop bits, or mark parity.", "stop_bits"
            )
            return line_format
        if eighth_bit != "data":
            found.data_bits, found.parity = 7, eighth_bit
        elif not self._line.has_parity:
            found.guess("A pty has no parity bit, so that cannot be told.", "parity")
        else:
            formats = [line_format._replace(parity=parity) for parity in _PARITIES]
            samples = [self._take(each, LONGEST_WAIT_S, is_thorough=True) for each in formats]
            fitting = [s.format for s in samples if s.is_undamaged and (s.contents or not best.contents)]
            if fitting and line_format not in fitting:
                line_format = fitting[0]
            found.data_bits, found.parity = line_format.data_bits, line_format.parity
            if len(fitting) != 1 or not all(sample.size for sample in samples):
                why = "the adapter reports no errors, or too little came in time"
                found.guess(f"The parity cannot be told: {why}.", "parity")
        found.guess("Stop bits cannot be heard. If the device misreads what it is sent, try 2.", "stop_bits")
        return line_format

    def _nothing_found(self) -> LineFindings:
        heard = [sample for sample in self._samples.values() if sample.size]
        if not heard:
            notes = _SILENCE if self._samples else ["The port cannot run at any of the rates."]
            return LineFindings(makes_sense=False, notes=list(notes))
        closest = max(heard, key=lambda s: (s.size >= 8, s.format.data_bits, text_share(s.data)))
        rates = ", ".join(map(str, sorted({sample.format.baudrate for sample in heard})))
        notes = [
            f"Bytes came at {rates} baud, but were neither text nor Modbus, so the baud rate cannot be told.",
            "It may be a binary protocol, or another rate (--baudrate). On RS-485, A and B may be swapped.",
            f"Most like text was what came at {closest.format}.",
        ]
        return LineFindings(makes_sense=False, sample=closest.data, notes=notes)
