"""Puts the same input through the box and through our own mode, and shows where they differ."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sgcan.tester.learn.conversion import Conversion
from sgcan.tester.learn.prober import Prober, other_device_error
from sgcan.tester.learn.steps import NOTHING, Input, Steps, Traffic
from sgcan.wire.can.frame import Frame

_ROW = 16  # Bytes.


class Case(NamedTuple):
    about: str
    inputs: Sequence[Input]
    skipped: str = ""  # Why it cannot be tried with this box's settings.


class Trial(NamedTuple):
    """A case, with the box's output and sgcan's."""

    case: Case
    box: Traffic = NOTHING
    ours: Traffic = NOTHING

    @property
    def differs(self) -> bool:
        return self.box != self.ours


def run(prober: Prober, settings: Conversion, case: Case) -> Steps[Trial]:
    if case.skipped:
        return Trial(case)
    ours = settings.convert(*case.inputs)
    box = yield from prober.exchange(*case.inputs, expect=ours)
    if box != ours:  # More output may follow, which must not be taken for the next case's.
        box += yield from prober.collect()
    on_input_side = Traffic(frames=box.frames) if isinstance(case.inputs[0], Frame) else Traffic(box.line)
    if on_input_side:
        raise other_device_error(on_input_side)
    return Trial(case, box, ours)


def as_text(item: Input) -> str:
    """A CAN frame as for `cansend`, a serial frame in hex, or a silence such as "pause 0.7"."""
    if isinstance(item, Frame):
        return str(item)
    return item.hex(" ").upper() if isinstance(item, bytes) else f"pause {item:g}"


def rows(traffic: Traffic) -> list[str]:
    """A row for each frame, and for each sixteen bytes of the line."""
    line = traffic.line
    return [*map(str, traffic.frames), *(as_text(line[at : at + _ROW]) for at in range(0, len(line), _ROW))]


def difference(trial: Trial) -> Iterator[str]:
    """Lines that show the box's output above ours, with a mark under each digit that differs."""
    yield f"{trial.case.about}:"
    for item in trial.case.inputs:
        yield f"  sent   {as_text(item)}"
    for box, ours in itertools.zip_longest(rows(trial.box), rows(trial.ours), fillvalue=""):
        if box == ours:
            yield f"  both   {box}"
            continue
        pairs = itertools.zip_longest(box, ours, fillvalue=" ")
        yield f"  box    {box or '(nothing)'}"
        yield f"  sgcan  {ours or '(nothing)'}"
        yield f"         {''.join(' ' if a == b else '^' for a, b in pairs)}".rstrip()
