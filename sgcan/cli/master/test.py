"""`sgcan master TARGET test`."""

import argparse
import asyncio
import contextlib
import os
import shlex
from collections.abc import Callable, Iterator

from sgcan.cli import bench, bench_options
from sgcan.cli.bench import Signals
from sgcan.cli.bench_arguments import COUNT, SPAN
from sgcan.cli.master import common
from sgcan.cli.output import CommandError, finite_or_named, print_json, print_table, say
from sgcan.cli.progress import progress
from sgcan.signals.maps.register_map import RegisterMap
from sgcan.signals.maps.tables import READING, WRITING, as_reference, table_of
from sgcan.system.errors import OpenError
from sgcan.system.text import counted, printable
from sgcan.tester.map_test import MapTest
from sgcan.tester.master import Master
from sgcan.tester.reports import html_page, junit
from sgcan.tester.reports.outcomes import outcomes
from sgcan.tester.results import Results
from sgcan.tester.round_trips import Plan, RoundTripTest
from sgcan.tester.test_run import TestRun
from sgcan.version import __version__
from sgcan.wire.modbus.rtu import ADDRESSES
from sgcan.wire.words import as_ranges

_MakeRun = Callable[[Master], TestRun]
_Settings = dict[str, str]  # For the report.
_FOR_ROUND_TRIPS = ("against", "count", "functions", "address", "span", "seed")
_NOT_PROVEN = 3  # The exit status of a test with no error that has checked too little.


def test(options: argparse.Namespace) -> int:
    _check_report_files(options)
    if options.form_only and (options.write or options.against):
        raise CommandError("--form-only checks no value, so it takes neither --write nor --against", status=2)
    mapped = bench_options.map_of(options, needs_limits=True)
    make_run, tested = _map_test(options, mapped) if mapped else _round_trip_test(options)

    async def main(signals: Signals) -> int:
        master = common.master_for(options, options.timeout)
        run = make_run(master)
        try:
            await _run(master, run, signals)
        except OpenError as error:
            run.results.prevent(options.units, str(error))
            run.results.errors.by_kind["cannot open"] += 1
            raise
        finally:
            if run.results.not_restored:
                _print_old_values(run.results, "The old values could NOT be restored.")
            were_written = _write_reports(run.results, tested | _link(master, options), options)
        _print_results(run.results, options)
        common.say_hints(master)
        if run.results.interrupted:
            return signals.status
        if run.results.errors or not were_written:
            return 1
        return _NOT_PROVEN if run.results.unproven else 0

    return bench.run(main)


def _map_test(options: argparse.Namespace, mapped: RegisterMap) -> tuple[_MakeRun, _Settings]:
    bench_options.refuse(options, _FOR_ROUND_TRIPS, "is not for --map")
    common.check_sizes(mapped.points, options)
    if options.write and not any(point.access == "rw" for point in mapped.points):
        raise CommandError("--write writes only rows whose access is rw, and the map has none", status=2)
    tested = {
        "Test": f"Each row of the register map {mapped.notes.file}",
        "Writing": "Rows with access rw, within their limits" if options.write else "None",
        "Left out of the map": "; ".join(mapped.notes.left_out(prefix="")),
    }
    how = mapped.points, options.units, options.write, options.form_only
    return lambda master: MapTest(master, *how), tested


def _round_trip_test(options: argparse.Namespace) -> tuple[_MakeRun, _Settings]:
    bench_options.refuse(options, ("word_order", "byte_order"), "is for --map")
    allowed = READING + WRITING if options.write else READING
    functions = options.functions or allowed
    if not set(functions) <= set(allowed):
        raise CommandError(
            "the test reads with functions 1-4, and only with --write writes with 5, 6, 15, 16 and 23",
            status=2,
        )
    tables = set(map(table_of, functions))  # The address holds for all, though a reference names one.
    named, _ = as_reference(options.address or "") or (None, 0)
    address = common.address_of(options, named if named and named in tables else max(tables))
    plan = Plan(
        options.units,
        functions,
        options.count or COUNT,
        address=address,
        span=min(options.span or SPAN, ADDRESSES - address),
        seed=options.seed or 0,
        is_our_slave=bool(options.against),
        is_form_only=options.form_only,
    )
    tested = {
        "Test": f"Round trips with the functions {as_ranges(functions)}",
        "Addresses": f"At most {plan.span} from {address}",
        "Writing": "Random values" if plan.written else "None",
    }
    return lambda master: RoundTripTest(master, plan), tested


def _link(master: Master, options: argparse.Namespace) -> _Settings:
    limits = (f"{name.replace('_', ' ')} {value}" for name, value in master.limits._asdict().items() if value)
    return {
        "Target": options.target,
        "Link": master.target.link,
        "Units": as_ranges(options.units),
        "Timeout": f"{options.timeout:g} s",
        "The device's limits": ", ".join(limits),
        "Command": shlex.join(["sgcan", *options.arguments]),
        "sgcan": __version__,
    }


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
    is_map = options.map is not None
    if options.json:
        print_json(results.as_json() | ({"rows": [*_rows(results)]} if is_map else {}))
        if not results.verified and results.unchecked_note:
            say(results.unchecked_note)
    else:
        _print_summary(results, is_map, options.write)
    if not is_map and {"exception 01", "exception 02"} & set(results.errors.by_kind):
        say("hint: keep the test to what the device has, with --functions, --address and --span")
    if results.unproven and not results.verified:
        remedy = "give the map's rows a value, min or max" if is_map else "check a device's values with --map"
        say(f"hint: {remedy}, or ask for the form of the replies alone with --form-only")


def _rows(results: Results) -> Iterator[dict[str, object]]:
    for _, name, state, message, _, case in outcomes(results):
        if case:
            value = finite_or_named(case.found)
            yield {"unit": case.unit, "name": name, "result": state, "value": value, "message": message}


def _print_summary(results: Results, is_map: bool, has_written: bool) -> None:
    report = results.as_json()
    counts = [(key.replace("_", " "), report[key]) for key in ("round_trips", "values_verified", "errors")]
    counts += [(f"  {kind}", count) for kind, count in report["errors_by_kind"].items()]
    counts += [(f"latency {name}", f"{ms:.2f} ms") for name, ms in report["latency_ms"].items()]
    head = ["rows", str(len(results.cases))] if is_map else ["functions", ", ".join(report["by_function"])]
    print_table(head, counts)
    by_row = [*(case.errors for case in results.cases), results.errors_outside_cases]
    errors = [line for each in (by_row if is_map else [results.errors]) for line in each.first]
    unwritten = "" if has_written else "Nothing was written. To test writing too, add --write."
    for line in filter(None, [*errors, results.verdict, results.unchecked_note or unwritten]):
        print(printable(line))


def _check_report_files(options: argparse.Namespace) -> None:
    paths = [path for path in (options.junit, options.html) if path is not None]
    if len({*map(os.path.realpath, paths)}) < len(paths):
        raise CommandError("--junit and --html need a file each", status=2)
    if options.map is not None and os.path.realpath(options.map) in map(os.path.realpath, paths):
        raise CommandError("a report would overwrite the map", status=2)
    for path in paths:
        bench.check_report_file(path)  # Empty it, or an earlier run's pass could be taken for this one's.


def _write_reports(results: Results, settings: _Settings, options: argparse.Namespace) -> bool:
    """Write the JUnit and HTML reports that were asked for. Returns False if one could not be written."""
    reports = {}
    if options.junit:
        reports[options.junit] = junit.render(results, options.target)
    if options.html:
        reports[options.html] = html_page.render(results, options.target, settings)
    written = [bench.write_report(path, text) for path, text in reports.items()]
    return all(written)
