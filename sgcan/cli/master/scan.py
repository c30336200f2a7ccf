"""`sgcan master TARGET scan`."""

import argparse

from sgcan.cli import bench
from sgcan.cli.bench import Signals
from sgcan.cli.master import common
from sgcan.cli.output import print_json, say
from sgcan.cli.progress import progress
from sgcan.signals.maps.tables import Table
from sgcan.tester.master import Master, PortDown
from sgcan.tester.scan import QUICK_S, SLOW_S, Scan

_MAX_SHOWN = 5  # How many units with an unclear result are printed.


def scan(options: argparse.Namespace) -> int:
    async def main(signals: Signals) -> int:
        master = common.master_for(options, options.timeout or QUICK_S)
        search, status = Scan(master, options.units, common.address_of(options, Table.HOLDING)), 0
        try:
            if await signals.cut_short(_run(master, search, options.timeout)):
                status = signals.status
        except PortDown as outage:
            say(str(outage))
            status = 1
        if status:
            say("The scan did not finish, so there may be more units.")
        elif search.lateness:
            say(f"A reply took {search.lateness:.1f} s, so units may have been missed; raise --timeout.")
        elif search.was_quick:
            say(f"Each unit had {QUICK_S} s. For a slower one behind a gateway, use --timeout {SLOW_S}.")
        for unit, failure in list(search.unclear.items())[:_MAX_SHOWN]:
            say(f"unit {unit}: {failure}")
        if search.clue and not search.found:
            say(str(search.clue))
        if not search.found:
            common.say_hints(master)
        if options.json:
            print_json({"units": search.found})
        else:
            print(f"Units: {', '.join(map(str, search.found))}" if search.found else "No unit answered.")
        return status or (0 if search.found else 1)

    return bench.run(main)


async def _run(master: Master, search: Scan, timeout: float | None) -> None:
    async with master:
        with progress() as display:

            def begin_pass(count: int, wait: float) -> None:
                if wait > (timeout or QUICK_S):
                    say(
                        f"Asking the silent units ({count}) again, for {wait:.1f} s each, in case of a "
                        f"gateway or a slow slave. --timeout {QUICK_S} leaves this out."
                    )
                display.begin("Scanning", count)

            await search.run(timeout, begin_pass, lambda: display.advance(f"{len(search.found)} found"))
