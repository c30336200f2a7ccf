"""Makes the master for an action, and reads the action's address."""

import argparse
from collections.abc import Iterable

from sgcan.cli import bench_options
from sgcan.cli.output import CommandError, say
from sgcan.profile import values
from sgcan.signals.maps.points import Point
from sgcan.signals.maps.tables import Table, locate
from sgcan.tester.device_limits import DeviceLimits
from sgcan.tester.master import Master
from sgcan.wire.modbus.rtu import ADDRESSES
from sgcan.wire.words import normalized


def limits_of(options: argparse.Namespace) -> DeviceLimits:
    return DeviceLimits(options.max_registers, options.pause_ms or 0, options.connect_delay_ms or 0)


def master_for(options: argparse.Namespace, timeout: float) -> Master:
    """A master that is not yet open. Raises CommandError for a mistake in the target or the units."""
    target = bench_options.target_of(options, serving=False)
    if options.connect_delay_ms and target.parts.carrier != "tcp":
        raise CommandError("--connect-delay-ms is for a target on TCP", status=2)
    return Master(target, timeout, warn=say, limits=limits_of(options))


def address_of(options: argparse.Namespace, table: Table, length: int = 1) -> int:
    """The address on the wire, at which `length` coils or registers must fit. Raises CommandError."""
    try:
        if options.address is None:
            address = 0
        else:
            address = locate(
                values.integer(options.address), normalized(options.address), table, options.base
            )
    except ValueError as error:
        raise CommandError(f"the address: {error}", status=2) from None
    if address + length > ADDRESSES:
        raise CommandError(f"addresses end at {ADDRESSES - 1}", status=2)
    return address


def check_sizes(points: Iterable[Point], options: argparse.Namespace) -> None:
    """Raise CommandError if a number would be read in two requests, and so from two moments."""
    for point in points:
        if point.type.name != "text" and point.type.registers > limits_of(options).most(point.table):
            raise CommandError(
                f"a {point.type.name} takes --max-registers {point.type.registers} or more", status=2
            )


def say_hints(master: Master) -> None:
    """After a failure, name the options for the limits that the device may have."""
    for hint in master.hints:
        say(f"hint: {hint}")
