"""The entry point of the `sgcan` command."""

import importlib
import sys
from collections.abc import Sequence

from sgcan.cli import arguments
from sgcan.cli.output import CommandError, finish_output, guard_streams


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand. Returns 0, or 1 for a failure, or 2 for a mistake in a profile or the arguments."""
    guard_streams()
    try:
        return finish_output(_run(argv))
    except KeyboardInterrupt:
        return 130


def _run(argv: Sequence[str] | None) -> int:
    parser = arguments.build()
    try:
        options = parser.parse_args(argv)
    except SystemExit as stop:  # After --help, --version or a mistake.
        return int(stop.code or 0)
    if not options.command:
        parser.print_help()
        return 2
    options.arguments = sys.argv[1:] if argv is None else argv  # For reports.
    module, _, name = options.handler.rpartition(".")
    try:
        status: int = getattr(importlib.import_module(f"sgcan.cli.{module}"), name)(options)
    except CommandError as stop:
        print(stop, file=sys.stderr)
        return stop.status
    return status
