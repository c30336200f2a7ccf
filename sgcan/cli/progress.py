"""Shows on stderr how far a long run has come: a bar on a terminal, and otherwise a line now and then."""

import contextlib
from collections.abc import Iterator

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from sgcan.cli.output import say
from sgcan.system.clock import monotonic

_LINE_EVERY_S = 5.0


class ProgressDisplay:
    def __init__(self, bar: Progress) -> None:
        self._bar, self._task = bar, bar.add_task("", note="")
        self._line_due = monotonic() + _LINE_EVERY_S

    def begin(self, label: str, total: int) -> None:
        self._bar.reset(self._task, description=label, total=total, note="")

    def advance(self, note: str) -> None:
        """Count one step. `note` says what has been found so far."""
        self._bar.update(self._task, advance=1, note=note)
        if self._bar.disable and monotonic() >= self._line_due:
            self._line_due = monotonic() + _LINE_EVERY_S
            (task,) = self._bar.tasks
            say(f"{task.description}: {task.completed:.0f} of {task.total:.0f}, {note}")


@contextlib.contextmanager
def progress() -> Iterator[ProgressDisplay]:
    console = Console(stderr=True)
    columns = [TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()]
    bar = Progress(
        *columns,
        TextColumn("{task.fields[note]}"),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    if not bar.disable:
        bar.start()
    try:
        yield ProgressDisplay(bar)
    finally:
        if not bar.disable:
            bar.stop()
