"""Opens the target of `sgcan master` and `sgcan slave`."""

import argparse
import logging
import math

from sgcan.cli.output import CommandError
from sgcan.tester.line_target import Target

logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)


def target_of(options: argparse.Namespace) -> Target:
    target = Target(options.target, options.baudrate, options.parity, stop_bits=math.ceil(options.stop_bits))
    try:
        target.network  # noqa: B018
    except ValueError as error:
        raise CommandError(f"{options.target}: {error}", status=2) from None
    return target
