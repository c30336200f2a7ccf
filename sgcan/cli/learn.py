"""`sgcan learn`."""

import argparse
import os
import sys

from sgcan.cli import bench
from sgcan.cli.bench import Signals
from sgcan.cli.output import CommandError, say
from sgcan.ports.can import options as can_options
from sgcan.profile.ports import CanSettings, SerialSettings
from sgcan.system.text import printable
from sgcan.tester.learn import search, trials
from sgcan.tester.learn.devices.runner import Runner
from sgcan.tester.learn.findings import Known
from sgcan.tester.learn.profile_text import profile_text
from sgcan.tester.learn.report import report_text
from sgcan.tester.learn.search import Result
from sgcan.tester.learn.steps import LearnError
from sgcan.tester.learn.trials import Trial

_USAGE = "write the serial device and then the CAN adapter, as in: sgcan learn /dev/ttyUSB0 can://can0"
_WARNING = """\
This finds out a box's settings by sending it arbitrary bytes, and CAN frames with thousands of IDs.
Those could move machines, so NEVER run it on a plant: put the box alone on a bench.
It listens first, and stops if anything talks. But it cannot hear a device that is silent."""


def learn(options: argparse.Namespace) -> int:
    known = _known(options)
    if not options.yes and not _agrees(options):
        raise CommandError("Nothing was sent. To go on without being asked, add --yes.")
    if options.report is not None:
        bench.check_report_file(options.report, keep=True)

    async def main(signals: Signals) -> int:
        runner, results = Runner(known, say), list[Result]()

        async def work() -> None:
            steps = search.learn(known, await runner.open(), options.seed, options.report is not None)
            results.append(await runner.run(steps))

        try:
            if await signals.cut_short(work()):
                say("Interrupted, so there is no profile.")
                return signals.status
        except LearnError as error:
            raise CommandError(error) from None
        finally:
            await runner.close()
        return _present(results[0], options.report)

    return bench.run(main)


def _known(options: argparse.Namespace) -> Known:
    line, bus = bench.port_of(options.serial), bench.port_of(options.can)
    if not isinstance(line, SerialSettings) or not isinstance(bus, CanSettings):
        raise CommandError(_USAGE, status=2)
    for option, message in can_options.unknown(bus):
        raise CommandError(f"{options.can}: {option}: {message}", status=2)
    if os.path.realpath(line.device) == os.path.realpath(str(bus.channel)):
        raise CommandError(f"{line.device} cannot be both the serial port and the CAN adapter", status=2)
    if "://" not in line.device:  # The profile may be used from another folder.
        line = line.model_copy(update={"device": os.path.abspath(line.device)})
    keys = ("baudrate", "data_bits", "parity", "stop_bits", "bitrate")
    return Known(line, bus, **{key: getattr(options, key) for key in keys}, ids=tuple(options.known_id))


def _agrees(options: argparse.Namespace) -> bool:
    question = f"Is the box the only thing on {options.serial} and on {options.can}? [y/N] "
    print(_WARNING, printable(question), sep="\n", end="", file=sys.stderr, flush=True)
    answer = sys.stdin.buffer.readline(256) if sys.stdin else b""
    if not (answer.endswith(b"\n") and sys.stdin.isatty()):
        say("")
    return answer.strip().lower() in (b"y", b"yes")


def _present(result: Result, report: str | None) -> int:
    profile = profile_text(result.findings, result.verdict)
    was_written = report is None or bench.write_report(report, report_text(result, profile))
    for trial in result.differences:
        for line in trials.difference(trial):
            say(line)
    for key in result.findings.guesses:
        say(f"{key}: {result.findings.notes[key]}")
    if report is not None and was_written:
        _summarize_decisions(result.decisions, report)
    say(result.verdict)
    print(profile, end="")
    return 0 if was_written and not result.differences else 1


def _summarize_decisions(decisions: list[Trial], report: str) -> None:
    tried = [trial for trial in decisions if not trial.case.skipped]
    differing = [trial.case.about for trial in tried if trial.differs]
    say(f"The box and sgcan differ in {len(differing)} of {len(tried)} cases that the box's manual omits.")
    for about in differing:
        say(f"  {about}")
    if skipped := len(decisions) - len(tried):
        say(f"{skipped} more could not be tried with this box's settings.")
    say(f"The report is in {report}. We would like to be sent it.")
