"""Guards stdout and stderr, prints tables, JSON and CSV cells, and ends a command with an error message."""

import errno
import io
import json
import math
import os
import re
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, BinaryIO

from sgcan.system.text import printable

if TYPE_CHECKING:
    from rich.table import Table

    from sgcan.wire.modbus.datatypes import Value

# Where a spreadsheet could begin a formula: at a cell's start, or after what it may take for a separator.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])")
_NUMBER_OR_DATE = re.compile(r" *\.?\d[\d.,:/+\-eE% ]*")
_STDOUT, _STDERR = 1, 2
_write_errors: dict[int, OSError] = {}  # By descriptor.


class CommandError(Exception):
    """Ends a command with a message and no traceback."""

    def __init__(self, message: object, status: int = 1) -> None:
        super().__init__("\n".join(printable(line) for line in str(message).split("\n")))
        self.status = status


def _write(fd: int, data: bytes) -> None:
    """Write all of `data`, or note why not. Stdout ends at its first error, so that it never has a hole."""
    try:
        while data and not (fd == _STDOUT and has_lost_output()):
            data = data[os.write(fd, data) :]
    except OSError as error:
        _write_errors[fd] = error


class _GuardedFile(io.FileIO):
    def write(self, data: Any) -> int:
        _write(self.fileno(), data)
        return len(data)


def guard_streams() -> None:
    """Make writes to stdout and stderr never raise, so that a command finishes its work and has a status."""
    for fd, name in ((_STDOUT, "stdout"), (_STDERR, "stderr")):
        if (stream := getattr(sys, name)) is not getattr(sys, f"__{name}__"):
            continue  # A program that calls `main` has put its own stream there.
        if stream is None:  # After `>&-`, the next device that is opened would get this descriptor.
            os.dup2(os.open(os.devnull, os.O_RDONLY), fd)
        guarded = io.TextIOWrapper(
            _GuardedFile(fd, "w", closefd=False),
            encoding="utf-8",  # Presets hold Chinese, whatever the locale.
            errors="backslashreplace",
            line_buffering=stream is None or stream.line_buffering,
            write_through=stream is None or stream.write_through,
        )
        setattr(sys, name, guarded)


def has_lost_output() -> bool:
    """Whether a write to stdout has failed. A command that prints without end must then stop."""
    return _STDOUT in _write_errors


def finish_output(status: int, done: str = "") -> int:
    """Flush stdout. If output was lost, say so once, after what was `done`. Returns the exit status.

    A reader that has left, as with `| head` or a closed terminal, does not make the command a failure.
    """
    sys.stdout.flush()
    if not (error := _write_errors.pop(_STDOUT, None)):
        return status
    print(f"{done and f'{done}, but '}the output cannot be written ({error.strerror})", file=sys.stderr)
    reader_left = error.errno in (errno.EPIPE, errno.EIO) and not os.path.isfile(_STDOUT)
    return status or (0 if reader_left else 1)


def write_from_thread(fd: int, text: str) -> None:
    """Write straight to a descriptor, since sys.stdout is not safe to share with a thread that may block."""
    _write(fd, text.encode(errors="backslashreplace"))


def say(text: str) -> None:
    """Write a line to stderr."""
    print(printable(text), file=sys.stderr, flush=True)


def refuse_to_overwrite(name: str) -> None:
    if os.path.isfile(name) and os.path.getsize(name):
        raise CommandError(f"{name} exists already; delete it, or choose another name", status=2)


def new_file(name: str, mode: int = 0o640) -> BinaryIO:
    """A file for a recording, or for "-" stdout. Raises CommandError rather than lose a file's contents."""
    if name == "-":
        if os.isatty(_STDOUT):
            raise CommandError("a recording is not text; pipe it, as in `| wireshark -k -i -`", status=2)
        return io.BufferedWriter(_GuardedFile(_STDOUT, "w", closefd=False))
    refuse_to_overwrite(name)
    try:
        return open(name, "ab", opener=lambda path, flags: os.open(path, flags, mode))
    except OSError as error:
        raise CommandError(f"cannot record to {name}: {error.strerror}", status=2) from None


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
    console.print(rich_table(heads, rows))


def csv_cell(value: "Value | None") -> "Value":
    """A value for a CSV file. Text that a spreadsheet would take for a formula, number or date gets a `'`."""
    if not isinstance(cell := finite_or_named(value), str):
        return "" if cell is None else cell
    return f"'{cell}" if _NUMBER_OR_DATE.fullmatch(cell) else _FORMULA.sub(r"\1'", printable(cell))


def finite_or_named(value: "Value | None") -> "Value | None":
    """JSON has no number for NaN and the infinities, so they become text."""
    return json.dumps(value) if isinstance(value, float) and not math.isfinite(value) else value
