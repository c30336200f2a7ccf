"""Finds the baud rate and the mode: sends a probe, and looks for the sgcan mode with the same output."""

from collections.abc import Iterable, Iterator
from difflib import SequenceMatcher
from random import Random
from typing import Any, NamedTuple

from sgcan.profile.filter import Filter
from sgcan.profile.ports import SerialSettings
from sgcan.profile.routes import ModbusSettings, TaggedSettings, TransparentSettings
from sgcan.tester.learn import probes
from sgcan.tester.learn.conversion import PORT_NAMES, BoxRoute, Conversion
from sgcan.tester.learn.findings import FOUND, GIVEN, Findings, Known, guess
from sgcan.tester.learn.prober import ON_A_BENCH, Prober
from sgcan.tester.learn.steps import LearnError, Steps, Traffic
from sgcan.wire.can.frame import Frame

_MIN_SIMILARITY = 0.6  # Garbled bytes do not reach this by chance.
_REGISTERS = 8  # A probe with this many registers takes three segments.


def similarity(box: Traffic, ours: Traffic) -> float:
    """From 0 to 1. It is 1 for the same first CAN ID and the same bytes, however they are cut into frames."""

    def parts(traffic: Traffic) -> list[object]:
        return [*((frame.id,) for frame in traffic.frames[:1]), *traffic.bus_data[:256], *traffic.line[:256]]

    return SequenceMatcher(None, parts(box), parts(ours), autojunk=False).ratio()


class _Match(NamedTuple):
    similarity: float
    settings: Conversion


def _routes(first: Frame) -> Iterator[BoxRoute]:
    """Every conversion that the box can be configured for, with the frame type and ID of its first frame."""
    keys: dict[str, Any] = {"between": PORT_NAMES, "frame_type": "extended" if first.extended else "standard"}
    yield TransparentSettings(mode="transparent", can_id=first.id, **keys)
    for counter in (0, 1):
        yield ModbusSettings(mode="modbus", first_counter=counter, **keys)
    for offset in range(8):
        for length in range(1, 5):
            yield TaggedSettings(mode="tagged", id_offset=offset, id_length=length, **keys)


def _probe(
    prober: Prober, known: Known, line: SerialSettings, random: Random, patiently: bool = False
) -> Steps[_Match | None]:
    """Probe in this format, and find the route that best explains the output. None if none is close."""
    if not (yield from prober.set_line(line)):
        return None
    probe = probes.serial_probe(random, _REGISTERS)
    yield from prober.end_serial_frame()  # Any output meanwhile belongs to the previous probe.
    yield from prober.write(probe)
    heard = yield from prober.collect(patiently=patiently)
    if not heard.frames:
        return None
    bus = known.bus.model_copy(update={"filter": Filter()})
    candidates = (Conversion(line, bus, route) for route in _routes(heard.frames[0]))
    matches = (_Match(similarity(heard, settings.convert(probe)), settings) for settings in candidates)
    best = max(matches, key=lambda match: match.similarity)
    return best if best.similarity > _MIN_SIMILARITY else None


def _first_match(
    prober: Prober, known: Known, formats: Iterable[SerialSettings], random: Random
) -> Steps[_Match | None]:
    for line in formats:
        if match := (yield from _probe(prober, known, line, random)):
            return match
    return None


def _best_match(prober: Prober, known: Known, random: Random) -> Steps[_Match]:
    formats = [line for size in known.data_bit_counts for line in known.formats(size)]
    formats.sort(key=lambda line: line != prober.line)  # First the format in which the box was first heard.
    best = yield from _first_match(prober, known, formats, random)
    if not best:
        prober.be_more_patient()
        best = yield from _first_match(prober, known, known.formats(known.data_bit_counts[0]), random)
    if not best:
        given = " and ".join(flag for flag in known.flags if flag != "--bitrate")
        raise LearnError(
            "Frames come on the bus, but they are not what an SG_CAN_Mod makes of the probes.\n"
            "Check the ground, and on RS-485 that A and B are not swapped. "
            f"{f'Try without {given}' if given else 'Give an unusual baud rate with --baudrate'}.\n"
            f"Or the frames are another node's: {ON_A_BENCH}."
        )
    # A close but inexact match has the right baud rate. Its parity may be wrong, or some frames were late.
    for line in formats:
        if best.similarity < 1 and line.baudrate == best.settings.line.baudrate:
            match = yield from _probe(prober, known, line, random, patiently=True)
            best = match if match and match.similarity == 1 else best
    return best


def find_mode(prober: Prober, known: Known, random: Random) -> Steps[Findings]:
    """Find the mode, and leave the serial port in a format that the box understands. Raises LearnError."""
    match = yield from _best_match(prober, known, random)
    findings, line = Findings(match.settings), match.settings.line
    note = FOUND if match.similarity == 1 else guess("the closest match, but the box differs a little")
    route = match.settings.route
    findings.settle("route", note, **route.model_dump(include=route.model_fields_set - {"between"}))
    findings.settle("route", FOUND, frame_type=route.frame_type)

    # A port may accept a baud rate and ignore it, as a plain TCP connection to a serial server does.
    other = line.model_copy(update={"baudrate": 38400 if line.baudrate < 19200 else 4800})
    if known.baudrate:
        note = GIVEN
    elif (yield from _probe(prober, known, other, random)):
        note = guess("the box understood whatever rate the serial port was given")
    else:
        note = FOUND
    findings.settle("line", note, baudrate=line.baudrate)
    yield from prober.set_line(line)
    yield from prober.end_serial_frame()
    yield from prober.collect()
    return findings
