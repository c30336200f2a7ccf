"""`sgcan master`."""

import argparse
import contextlib
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import Progress

from sgcan.cli.line_target import target_of
from sgcan.cli.output import CommandError, print_json, print_table
from sgcan.system.errors import OpenError
from sgcan.tester.blocking_master import MAX_QUANTITY, TABLES, Master, TransactionError
from sgcan.tester.blocking_test import READING, WRITING, Plan, RoundTripTest


@contextlib.contextmanager
def _progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=total)
        yield lambda: bar.advance(task)


def _check(options: argparse.Namespace) -> None:
    """Refuse a mistake before anything is sent."""
    if 0 in options.units and options.action != "write":
        raise CommandError("unit 0 is a broadcast, which nothing answers; it is only for `write`", status=2)
    length = 1
    if options.action == "write":
        length = len(options.values)
    elif options.action == "read":
        length = options.count
    if options.address + length > 65536:
        raise CommandError("addresses end at 65535", status=2)
    if options.action == "write":
        most = MAX_QUANTITY[15 if options.table == "coils" else 16]
        if length > most or (options.table == "coils" and not set(options.values) <= {0, 1}):
            raise CommandError(f"write at most {most} values, and 0 or 1 to a coil", status=2)
    if options.action == "test":
        allowed = READING + WRITING if options.write else READING
        options.functions = options.functions or allowed
        if not set(options.functions) <= set(allowed):
            raise CommandError(
                "the test reads with functions 1-4, and only with --write writes with 5, 6, 15, 16 and 23",
                status=2,
            )


def master(options: argparse.Namespace) -> int:
    _check(options)
    action = {"read": _read, "write": _write, "scan": _scan, "test": _test}[options.action]
    try:
        with contextlib.closing(
            Master(target_of(options), timeout=options.timeout, longest=8 if action is _scan else 256)
        ) as client:
            return action(client, options)
    except (OpenError, TransactionError) as error:
        raise CommandError(error) from None


def _read(client: Master, options: argparse.Namespace) -> int:
    function, start, end = TABLES[options.table], options.address, options.address + options.count
    found = {
        unit: [
            value
            for at in range(start, end, MAX_QUANTITY[function])
            for value in client.read(unit, function, at, min(MAX_QUANTITY[function], end - at))
        ]
        for unit in options.units
    }
    if options.json:
        print_json([{"unit": unit, "address": start, "values": data} for unit, data in found.items()])
    else:
        rows = [(unit, at, v, f"{v:04X}") for unit, data in found.items() for at, v in enumerate(data, start)]
        print_table(["unit", "address", "value", "hex"], rows)
    return 0


def _write(client: Master, options: argparse.Namespace) -> int:
    data = [value & 0xFFFF for value in options.values]
    single, multiple = (5, 15) if options.table == "coils" else (6, 16)
    function = multiple if options.multiple or len(data) > 1 else single
    for unit in options.units:
        client.write(unit, function, options.address, data)
    if options.json:
        print_json({"written": len(data), "function": function})
    else:
        print(f"Wrote {len(data)} from address {options.address} with function {function}.")
    return 0


def _scan(client: Master, options: argparse.Namespace) -> int:
    found = []
    with _progress("Scanning", len(options.units)) as advance:
        for unit in options.units:
            if client.is_there(unit, options.address):
                found.append(unit)
            advance()
    if options.json:
        print_json({"units": found})
    else:
        print(f"Units: {', '.join(map(str, found))}" if found else "No unit answered.")
    return 0 if found else 1


def _test(client: Master, options: argparse.Namespace) -> int:
    span = min(options.span, 65536 - options.address)
    plan = Plan(
        units=options.units,
        functions=options.functions,
        count=options.count,
        address=options.address,
        span=span,
        seed=options.seed,
    )
    with _progress("Testing", plan.count) as advance:
        report = RoundTripTest(client, plan).run(advance)
    if options.json:
        print_json(report)
    else:
        rows = [(key.replace("_", " "), report[key]) for key in ("round_trips", "values_verified", "errors")]
        rows += [(f"  {kind}", count) for kind, count in report["errors_by_kind"].items()]
        rows += [(f"latency {name}", f"{ms:.2f} ms") for name, ms in report["latency_ms"].items()]
        print_table(["functions", ", ".join(report["by_function"])], rows)
        print(*report["first_errors"], sep="\n", end="\n" if report["errors"] else "")
        if not options.write:
            print("Nothing was written. To test writing too, add --write.")
    return 1 if report["errors"] else 0
