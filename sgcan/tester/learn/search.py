"""The stages of the search, in order. It does no I/O and reads no clock; `steps.py` explains how."""

from random import Random
from typing import NamedTuple

from sgcan.tester.learn import decisions, self_check, trials
from sgcan.tester.learn.bitrate import find_bitrate, judge_bitrate
from sgcan.tester.learn.filters import find_filters
from sgcan.tester.learn.findings import Basis, Findings, Known, Note, kbit
from sgcan.tester.learn.frame_gap import find_frame_gap
from sgcan.tester.learn.line_format import find_format
from sgcan.tester.learn.listening import listen_first
from sgcan.tester.learn.mode import find_mode
from sgcan.tester.learn.prefixes import find_prefixes
from sgcan.tester.learn.prober import Prober
from sgcan.tester.learn.steps import Steps
from sgcan.tester.learn.trials import Trial

TIME_LIMIT_S = 180
_ECHO = Note(Basis.FOUND, "the adapter returns what it sends")


class Result(NamedTuple):
    findings: Findings
    seed: int
    checks: list[Trial]
    decisions: list[Trial]  # Empty unless they were asked for.

    @property
    def differences(self) -> list[Trial]:
        return [trial for trial in self.checks if trial.differs]

    @property
    def verdict(self) -> str:
        inputs = f"{len(self.checks)} inputs (seed {self.seed})"
        if count := len(self.differences):
            return f"The self-check FAILED: the box and these settings differ on {count} of {inputs}."
        if not self.findings.accepted_id():
            return f"NOTHING came through from the bus. Box and settings agree on that, and on all {inputs}."
        return f"The self-check passed: the box and these settings agree on all {inputs}."


def learn(known: Known, interface_bitrate: int | None, seed: int, with_decisions: bool) -> Steps[Result]:
    """Find the box's settings. `interface_bitrate` is the adapter's earlier rate. Raises LearnError."""
    prober, random = Prober(known.line), Random("search")
    rates = yield from listen_first(prober, known, interface_bitrate)
    if rates.unsupported:
        yield from prober.say(f"The adapter cannot run at {', '.join(map(kbit, rates.unsupported))}")
    bitrate = yield from find_bitrate(prober, known, rates, random)

    yield from prober.say("Looking for the baud rate and the mode")
    findings = yield from find_mode(prober, known, random)
    mode = findings.settings.route.mode
    yield from prober.say(f"The box answers at {prober.line.baudrate} baud, in what looks like mode {mode}")

    deadline = TIME_LIMIT_S - _time_for_the_rest(prober, with_decisions)
    yield from find_filters(prober, known, findings, deadline)
    yield from prober.say("Trying the parities")
    yield from find_format(prober, known, findings, random)
    if mode == "transparent":
        yield from find_prefixes(prober, findings)
    if mode != "modbus":
        yield from prober.say("Measuring the frame gap")
        yield from find_frame_gap(prober, findings)
    for table, echoes in (("line", prober.line_echoes), ("bus", prober.bus_echoes)):
        if echoes:
            findings.settle(table, _ECHO, echo=True)

    checks = yield from self_check.run(prober, findings, seed)
    decided: list[Trial] = []
    if with_decisions:
        yield from prober.say("Trying the cases that the manual leaves open")
        for case in decisions.cases(findings):
            decided.append((yield from trials.run(prober, findings.settings, case)))
    # This comes last: it tries a wrong bit rate, and without listen-only the box may then shut its channel.
    note = yield from judge_bitrate(prober, known, rates, bitrate, random)
    findings.settle("bus", note, bitrate=prober.bitrate or known.bitrate)
    return Result(findings, seed, checks, decided)


def _time_for_the_rest(prober: Prober, with_decisions: bool) -> float:
    """The most time that the search still needs after it stops looking for an ID that passes the filter."""
    seconds, characters, frames = (38, 5000, 400) if with_decisions else (31, 3500, 200)
    return seconds + characters * prober.line.char_time + frames * prober.frame_time
