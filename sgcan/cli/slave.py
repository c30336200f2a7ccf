"""`sgcan slave`."""

import argparse
import asyncio
import signal
import sys

from sgcan.cli.line_target import target_of
from sgcan.cli.output import CommandError
from sgcan.system.errors import OpenError
from sgcan.tester import stock_slave as slaves
from sgcan.tester.line_target import Target


def slave(options: argparse.Namespace) -> int:
    async def serve(target: Target) -> None:
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        server = await slaves.serve(target, options.units, options.size)
        print(
            f"ready: units {', '.join(map(str, options.units))} on {target.name}", file=sys.stderr, flush=True
        )
        await stop.wait()
        await server.shutdown()  # type: ignore[no-untyped-call]

    try:
        asyncio.run(serve(target_of(options)))
    except OpenError as error:
        raise CommandError(error) from None
    return 0
