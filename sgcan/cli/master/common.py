"""Makes the master for an action, and checks the action's addresses."""

import argparse

from sgcan.cli import bench, bench_options
from sgcan.cli.output import CommandError
from sgcan.signals.maps.tables import reference_hint
from sgcan.tester.master import Master
from sgcan.wire.modbus.rtu import ADDRESSES


def master_for(options: argparse.Namespace, timeout: float) -> Master:
    """A master that is not yet open. Raises CommandError for a mistake in the target or the units."""
    if 0 in options.units and options.action != "write":
        raise CommandError("unit 0 is a broadcast, which nothing answers; it is only for `write`", status=2)
    return Master(bench_options.target_of(options, serving=False), timeout, warn=bench.say)


def check_range(address: int, length: int) -> None:
    if address + length > ADDRESSES:
        raise CommandError(f"addresses end at {ADDRESSES - 1}", status=2)


def hint_at_reference(address: int) -> None:
    """After a failure at an address such as 40001, say what may have been meant."""
    if hint := reference_hint(address):
        bench.say(f"hint: {hint}")
