"""`sgcan demo`."""

import argparse
import asyncio

from rich.console import Console

from sgcan.cli.output import CommandError
from sgcan.system.errors import OpenError
from sgcan.system.loop import new_loop
from sgcan.tester.demo import run
from sgcan.tester.replies import TransactionError


def demo(_: argparse.Namespace) -> int:
    try:
        with asyncio.Runner(loop_factory=new_loop) as runner:
            runner.run(run(Console(highlight=False)))
    except (OpenError, TransactionError, OSError) as error:
        raise CommandError(f"the demo failed: {error}") from None
    return 0
