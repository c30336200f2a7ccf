"""`sgcan demo`."""

import argparse
import asyncio

from rich.console import Console

from sgcan.cli.output import CommandError
from sgcan.system.errors import OpenError
from sgcan.tester.replies import TransactionError


def demo(_: argparse.Namespace) -> int:
    from sgcan.system.loop import new_loop
    from sgcan.tester import demo as show

    try:
        with asyncio.Runner(loop_factory=new_loop) as runner:
            runner.run(show.run(Console(highlight=False)))
    except (OpenError, TransactionError, OSError) as error:
        raise CommandError(f"the demo failed: {error}") from None
    return 0
