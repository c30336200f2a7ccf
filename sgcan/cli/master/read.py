"""`sgcan master TARGET read`, once or at an interval."""

import argparse
import contextlib
import dataclasses
import sys
from collections import defaultdict

from sgcan.cli import bench, bench_options
from sgcan.cli.bench import Signals
from sgcan.cli.master import common, views
from sgcan.cli.output import CommandError, has_lost_output, say
from sgcan.signals.maps import typed_values
from sgcan.signals.maps.points import Point, blocks_for
from sgcan.signals.maps.tables import Table
from sgcan.system.text import counted
from sgcan.tester.master import Master
from sgcan.tester.reading import Tally, poll
from sgcan.wire.modbus import rtu


def read(options: argparse.Namespace) -> int:
    if options.polls and not options.interval:
        raise CommandError("--polls needs --interval", status=2)
    if options.map is not None and (options.table or options.type):
        raise CommandError("with --map, the file gives the tables, addresses and types", status=2)
    mapped = bench_options.map_of(options)
    points = _readable(mapped.points) if mapped else _counted_points(options)
    tallies: defaultdict[int, Tally] = defaultdict(Tally)
    view = _view(options, views.Layout(points, is_map=options.map is not None))
    parts = [[point] for point in points] if options.apart else [points]
    common.check_sizes(points, options)
    codes: set[int] = set()  # Of each failure: its exception code, or 0.

    async def read_all(master: Master) -> None:
        blocks = [block for some in parts for block in blocks_for(some, master.limits.most)]
        polls = options.polls if options.interval else 1
        async with master:
            with contextlib.closing(view):
                async for reading in poll(
                    master, options.units, blocks, options.interval, polls, options.apart
                ):
                    tallies[reading.unit].add(reading)
                    codes.update(failure.code for failure in reading.failures.values())
                    await view.show(reading, tallies[reading.unit])
                    for error in [] if options.interval else reading.errors:
                        say(f"unit {reading.unit}: {error}")
                    if options.interval and has_lost_output():
                        return

    async def main(signals: Signals) -> int:
        master = common.master_for(options, options.timeout)
        was_cut_short = await signals.cut_short(read_all(master))
        if options.interval and not has_lost_output():
            for unit, tally in tallies.items():
                say(views.summary(unit, tally))
        common.say_hints(master)
        if options.map is not None and not options.apart and rtu.NO_RESPONSE in codes:
            say("a `registers` route gives 0B if any row has no value; to see the others, add --apart")
        if was_cut_short and (not tallies or options.polls or not options.interval):
            return signals.status  # Endless polling, by contrast, normally ends with a signal.
        return 1 if codes else 0

    return bench.run(main)


def _view(options: argparse.Namespace, layout: views.Layout) -> views.View:
    if options.json:
        return views.JsonLines(layout) if options.interval else views.JsonList(layout)
    if options.csv or (options.interval and not sys.stdout.isatty()):
        return views.CsvLines(layout)
    return views.LiveTable(layout) if options.interval else views.PlainTable(layout)


def _readable(points: list[Point]) -> list[Point]:
    if not (readable := [point for point in points if point.access != "w"]):
        raise CommandError("every row of the map is write-only", status=2)
    if left_out := len(points) - len(readable):
        say(f"left out, as write-only: {counted(left_out, 'row')}")
    return readable


def _counted_points(options: argparse.Namespace) -> list[Point]:
    if options.address is None:
        raise CommandError("write a table and an address, as in `read holding 0 10`, or --map FILE", status=2)
    table, count = Table[options.table.upper()], options.count
    kind = bench_options.type_of(options, table)
    if kind.name == "text" and not kind.text_registers:  # `count` is then the text's length in registers.
        if count > typed_values.MAX_TEXT_REGISTERS:
            raise CommandError(f"a text has at most {typed_values.MAX_TEXT_REGISTERS} registers", status=2)
        kind, count = dataclasses.replace(kind, text_registers=count), 1
    first = common.address_of(options, table, count * kind.registers)
    addresses = range(first, first + count * kind.registers, kind.registers)
    return [Point(f"{table} {address}", table, address, kind) for address in addresses]
