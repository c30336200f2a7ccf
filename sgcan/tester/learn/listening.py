"""Listens to the serial line and the CAN bus at every rate, to be sure of silence before anything is sent."""

import itertools
from typing import NamedTuple

from sgcan.system.text import counted
from sgcan.tester.learn.findings import BAUDRATES, BITRATES, Known, kbit
from sgcan.tester.learn.prober import ON_A_BENCH, Prober
from sgcan.tester.learn.steps import LearnError, Steps

LISTEN_S = 1.2  # At each rate: a little longer than the usual heartbeat.
_FASTER = (1_000_000, 800_000)  # A plant may use these too.
_BASIC_RATES = 3  # An adapter that refuses this many of the first rates does not work at all.
_GLITCHES = (b"", b"\0", b"\xff")  # A port may read one such byte when it opens.


class AdapterRates(NamedTuple):
    """Which of the box's possible bit rates the adapter supports, and whether its rate can be set at all."""

    usable: list[int]
    unsupported: list[int]
    are_settable: bool


def listen_first(prober: Prober, known: Known, interface_bitrate: int | None) -> Steps[AdapterRates]:
    """Raise LearnError if anything talks. Try all rates even if the box's is given: a plant's may differ."""
    baudrates = list(dict.fromkeys(filter(None, (known.baudrate, *BAUDRATES))))
    bitrates = list(dict.fromkeys(filter(None, (known.bitrate, interface_bitrate, *BITRATES, *_FASTER))))
    next_baudrate, rates_listened_at = itertools.cycle(baudrates), 0
    refusals: dict[int, str] = {}
    for bitrate in bitrates:
        if not (yield from prober.set_bus(bitrate, listen_only=True)):
            refusals[bitrate] = prober.refusal
            if bitrate == known.bitrate or (len(refusals) == _BASIC_RATES and not rates_listened_at):
                raise LearnError(f"Cannot use the CAN adapter: {next(iter(refusals.values()))}")
            continue
        yield from _listen(prober, known, next(next_baudrate))
        rates_listened_at += 1
        if not prober.bitrate:
            break
    are_settable = bool(refusals or prober.bitrate)
    baudrates_left = baudrates[rates_listened_at:]
    if baudrates_left and are_settable and not prober.bitrate:  # The adapter refused the last rate.
        yield from prober.set_bus(next(rate for rate in bitrates if rate not in refusals), listen_only=True)
    for baudrate in baudrates_left:
        yield from _listen(prober, known, baudrate)
    wanted = [known.bitrate] if known.bitrate else list(BITRATES)
    usable = [rate for rate in wanted if rate not in refusals]
    return AdapterRates(usable if are_settable else usable[:1], sorted({*wanted} - {*usable}), are_settable)


def _listen(prober: Prober, known: Known, baudrate: int) -> Steps[None]:
    if not (yield from prober.set_line(known.line_at(baudrate))) and baudrate == known.baudrates[0]:
        raise LearnError(f"Cannot use the serial port: {prober.refusal}")
    at_rate = f" at {kbit(prober.bitrate)}" if prober.bitrate else ""
    yield from prober.say(f"Listening to the line at {prober.line.baudrate} baud, and to the bus{at_rate}")
    until, line = prober.now + LISTEN_S, b""
    while prober.now < until:
        heard = yield from prober.listen(until)
        line += heard.line
        if line not in _GLITCHES:
            raise _refusal(
                f"Something talks on the serial line ({counted(len(line), 'byte')} came)",
                "If only the box is there, check the ground, and on RS-485 that A and B are not swapped.",
            )
        if heard.frames or prober.fd_frames:
            raise _refusal(
                f"Something talks on the bus{at_rate} ({heard.frames[0] if heard.frames else 'CAN FD'})",
                "If only the box is there, it is repeating an old frame: switch it off and on.",
            )
        if prober.error_frames > 1:  # A single error frame may only report the controller's start.
            raise _refusal(
                "The adapter reports errors on the bus, so something may talk there at another rate",
                "If only the box is there, switch it off and on, and check CAN_H and CAN_L.",
            )


def _refusal(what: str, remedy: str) -> LearnError:
    return LearnError(f"{what}. Nothing was sent.\n{ON_A_BENCH}.\n{remedy}")
