"""Finds the silence that ends a serial frame, by bisection (manual, section 4.1)."""

import math

from sgcan.profile.routes import TaggedSettings
from sgcan.tester.learn.conversion import Conversion
from sgcan.tester.learn.findings import Basis, Findings, Note, guess
from sgcan.tester.learn.prober import Prober
from sgcan.tester.learn.steps import Steps, Traffic

_MAX_GAP_CHARACTERS = 32  # The longest gap that the box's configuration tool offers.
_JITTER_S = 0.003  # The timing error of USB and of the host's timers.
_LONGEST_S = 0.1  # Stop doubling the silence once it is this long, but double it at least once.


def _send_with_silence(prober: Prober, settings: Conversion, silence: float) -> Steps[Traffic]:
    """What the box makes of a short serial frame, with this silence after its first byte."""
    route = settings.route
    length = route.id_offset + route.id_length + 1 if isinstance(route, TaggedSettings) else 1
    first, rest = b"0", b"123456789ABC"[:length]
    yield from prober.end_serial_frame()
    if not silence:
        yield from prober.write(first + rest)
        return (yield from prober.collect(patiently=True))
    yield from prober.write(first, rest, silence=silence)
    return (yield from prober.collect(expect=settings.convert(first, 1.0, rest)))


def find_frame_gap(prober: Prober, findings: Findings) -> Steps[None]:
    settings = findings.settings
    char_time = settings.line.char_time
    whole = yield from _send_with_silence(prober, settings, 0)

    def ends_after(characters: int) -> Steps[bool]:
        """Whether a silence of this many characters splits the frame, by the best of three tries."""
        votes: list[bool] = []
        while max(votes.count(True), votes.count(False)) < 2:
            heard = yield from _send_with_silence(prober, settings, (characters + 0.5) * char_time)
            votes.append(heard != whole)
        return votes[-1]

    in_range = _MAX_GAP_CHARACTERS + 2 + math.ceil(_JITTER_S / char_time)
    joins, ends = 0, in_range
    is_measurable = bool(whole)
    while is_measurable and not (yield from ends_after(ends)):
        is_measurable = ends == in_range or ends * char_time < _LONGEST_S
        joins, ends = ends, 2 * ends
    if not is_measurable:
        findings.settle("route", guess("no silence was seen to end a frame"), frame_gap_bytes=4)
        return
    while ends - joins > max(1, ends // 16):
        middle = (joins + ends) // 2
        if (yield from ends_after(middle)):
            ends = middle
        else:
            joins = middle
    milliseconds = round(1000 * ends * char_time, 1)
    note = Note(Basis.FOUND, f"roughly; a silence of about {milliseconds:g} ms ends a frame")
    if ends > in_range:
        findings.settle("route", note, frame_gap_ms=milliseconds)
    else:
        findings.settle("route", note, frame_gap_bytes=min(ends, _MAX_GAP_CHARACTERS))
