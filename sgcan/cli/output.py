"""Prints the commands' tables, JSON and CSV cells, and ends a command with an error message."""

import contextlib
import errno
import json
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from sgcan.system.text import printable

if TYPE_CHECKING:
    from rich.table import Table

    from sgcan.wire.modbus.datatypes import Value

# Where a spreadsheet could begin a formula: at a cell's start, or after what it may take for a separator.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])")
_NUMBER_OR_DATE = re.compile(r" *\.?\d[\d.,:/+\-eE% ]*")


class CommandError(Exception):
    """Ends a command with a message and no traceback."""

    def __init__(self, message: object, status: int = 1) -> None:
        super().__init__("\n".join(printable(line) for line in str(message).split("\n")))
        self.status = status


def discard_stdout() -> None:
    """Send stdout to /dev/null after a write has failed, so that Python's flush at exit does not fail too."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def write_from_thread(fd: int, text: str) -> None:
    """Write straight to a descriptor. A thread stuck in sys.stdout would hold its lock at exit."""
    data = text.encode(errors="backslashreplace")
    while data:
        data = data[os.write(fd, data) :]


@contextlib.contextmanager
def ignore_closed_output() -> Iterator[None]:
    """Ignore a closed pipe or terminal, as after `| head`, so that the command keeps its own exit status.

    A full disk raises CommandError.
    """
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EIO, errno.ENOSPC, errno.EDQUOT):
            raise
        discard_stdout()
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise CommandError(f"the output cannot be written ({error.strerror})") from None


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, default=str))


def rich_table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> "Table":
    """A table for rich. Print it with markup off, since the cells hold text from devices and files."""
    from rich import box
    from rich.table import Table

    table = Table(*heads, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*(printable(str(cell)) for cell in row))
    return table


def print_table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:  # Do not wrap rows, so that grep sees each whole.
        console.width = 1000
    with console.capture() as table:  # On a closed pipe, rich itself would end the process.
        console.print(rich_table(heads, rows))
    print(table.get(), end="")


def csv_cell(value: "Value | None") -> "Value":
    """A value for a CSV file. Text that a spreadsheet would take for a formula, number or date gets a `'`."""
    cell = "" if value is None else finite_or_named(value)
    if not isinstance(cell, str):
        return cell
    return f"'{cell}" if _NUMBER_OR_DATE.fullmatch(cell) else _FORMULA.sub(r"\1'", printable(cell))


def finite_or_named(value: "Value") -> "Value":
    """JSON has no number for NaN and the infinities, so they become text."""
    return json.dumps(value) if isinstance(value, float) and not math.isfinite(value) else value
