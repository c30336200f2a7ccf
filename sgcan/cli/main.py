"""The entry point of the `sgcan` command."""

import importlib
import io
import sys
from collections.abc import Sequence

from sgcan.cli import arguments
from sgcan.cli.output import CommandError, discard_stdout


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand. Returns 0, or 1 for a failure, or 2 for a mistake in a profile or the arguments."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Presets hold Chinese, whatever the locale.
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    parser = arguments.build()
    options = parser.parse_args(argv)
    if not options.command:
        parser.print_help()
        return 2
    module, _, name = options.handler.rpartition(".")
    try:
        status: int = getattr(importlib.import_module(f"sgcan.cli.{module}"), name)(options)
        sys.stdout.flush()
    except CommandError as stop:
        print(stop, file=sys.stderr)
        return stop.status
    except BrokenPipeError:  # As in `sgcan monitor | head`.
        discard_stdout()
        return 0
    except KeyboardInterrupt:
        return 130
    return status
