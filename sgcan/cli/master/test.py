"""`sgcan master TARGET test`."""

import argparse
import asyncio
import contextlib
import os

from sgcan.cli import bench
from sgcan.cli.bench import Signals, say
from sgcan.cli.master import common
from sgcan.cli.output import CommandError, print_json, print_table
from sgcan.cli.progress import progress
from sgcan.signals.maps.tables import READING, WRITING, as_reference, table_of
from sgcan.system.errors import OpenError
from sgcan.system.text import counted
from sgcan.tester.master import Master
from sgcan.tester.reports import html_page, junit
from sgcan.tester.results import Results
from sgcan.tester.round_trips import Plan, RoundTripTest
from sgcan.tester.test_run import TestRun
from sgcan.version import __version__
from sgcan.wire.modbus.rtu import ADDRESSES
from sgcan.wire.words import as_ranges

_NOT_PROVEN = 3  # The exit status of a test with no error that has checked too little.


def test(options: argparse.Namespace) -> int:
    plan = _plan(options)

    async def main(signals: Signals) -> int:
        master = common.master_for(options, options.timeout)
        _check_report_files(options)
        run = RoundTripTest(master, plan)
        try:
            await _run(master, run, signals)
        except OpenError as error:
            run.results.prevent(plan.units, str(error))
            run.results.errors.by_kind["cannot open"] += 1
            raise
        finally:
            if run.results.not_restored:
                _print_old_values(run.results, "The old values could NOT be restored.")
            were_written = _write_reports(run.results, plan, options)
        _print_results(run.results, options)
        common.say_hints(master)
        if run.results.interrupted:
            return signals.status
        if run.results.errors or not were_written:
            return 1
        return _NOT_PROVEN if run.results.unproven else 0

    return bench.run(main)


def _plan(options: argparse.Namespace) -> Plan:
    allowed = READING + WRITING if options.write else READING
    functions = options.functions or allowed
    if not set(functions) <= set(allowed):
        raise CommandError(
            "the test reads with functions 1-4, and only with --write writes with 5, 6, 15, 16 and 23",
            status=2,
        )
    if options.form_only and (options.write or options.against):
        raise CommandError("--form-only checks no value, so it takes neither --write nor --against", status=2)
    tables = set(map(table_of, functions))  # The address holds for all, though a reference names one.
    named, _ = as_reference(options.address or "") or (None, 0)
    address = common.address_of(options, named if named and named in tables else max(tables))
    return Plan(
        options.units,
        functions,
        options.count,
        address=address,
        span=min(options.span, ADDRESSES - address),
        seed=options.seed,
        is_our_slave=bool(options.against),
        is_form_only=options.form_only,
    )


async def _run(master: Master, run: TestRun, signals: Signals) -> None:
    """The first signal ends the test and restores the old values. A second prints them; a third gives up."""

    async def work() -> None:
        async with master:
            with progress() as display:
                display.begin("Testing", run.steps)
                await run.run(lambda: display.advance(counted(len(run.results.errors), "error")))

    def on_signal() -> None:
        run.interrupt()
        if signals.count > 2 or not run.results.not_restored:
            task.cancel()
        elif signals.count == 2:  # SIGKILL may be next, and then the values would be lost.
            _print_old_values(run.results, "Still restoring the old values; one more signal gives that up.")
        else:
            say("Interrupted; restoring the old values.")

    task, signals.on_each = asyncio.create_task(work()), on_signal
    with contextlib.suppress(asyncio.CancelledError):
        await task


def _print_old_values(results: Results, why: str) -> None:
    say(f"{why} To write them yourself, give `sgcan master TARGET` its options and these arguments:")
    for saved in results.not_restored:
        for command in saved.write_commands():
            say(f"  {command}")


def _print_results(results: Results, options: argparse.Namespace) -> None:
    report = results.as_json()
    if options.json:
        print_json(report)
        if not results.verified and results.unchecked_note:
            say(results.unchecked_note)
    else:
        rows = [(key.replace("_", " "), report[key]) for key in ("round_trips", "values_verified", "errors")]
        rows += [(f"  {kind}", count) for kind, count in report["errors_by_kind"].items()]
        rows += [(f"latency {name}", f"{ms:.2f} ms") for name, ms in report["latency_ms"].items()]
        print_table(["functions", ", ".join(report["by_function"])], rows)
        unwritten = "" if options.write else "Nothing was written. To test writing too, add --write."
        print(
            *filter(None, [*results.errors.first, results.verdict, results.unchecked_note or unwritten]),
            sep="\n",
        )
    if {"exception 01", "exception 02"} & set(results.errors.by_kind):
        say("hint: keep the test to what the device has, with --functions, --address and --span")
    if results.unproven and not results.verified:
        say("hint: `test --map` checks a device's values, and --form-only asks for the replies' form alone")


def _check_report_files(options: argparse.Namespace) -> None:
    paths = [path for path in (options.junit, options.html) if path is not None]
    if len({*map(os.path.realpath, paths)}) < len(paths):
        raise CommandError("--junit and --html need a file each", status=2)
    for path in paths:
        bench.check_report_file(path)  # Empty it, or an earlier run's pass could be taken for this one's.


def _write_reports(results: Results, plan: Plan, options: argparse.Namespace) -> bool:
    """Write the JUnit and HTML reports that were asked for. Returns False if one could not be written."""
    settings = {
        "Units": as_ranges(plan.units),
        "Addresses": f"at most {plan.span} from {plan.address}",
        "Timeout": f"{options.timeout:g} s",
        "Seed": plan.seed,
        "sgcan": __version__,
    }
    reports = {}
    if options.junit:
        reports[options.junit] = junit.render(results, options.target)
    if options.html:
        reports[options.html] = html_page.render(results, options.target, settings)
    written = [bench.write_report(path, text) for path, text in reports.items()]
    return all(written)
