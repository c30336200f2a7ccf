"""The log of `sgcan run`. A thread writes it, so that a full pipe or a slow terminal cannot stop traffic."""

import logging
import queue
import threading

from sgcan.cli.output import write_from_thread
from sgcan.contract.trace import TraceEntry
from sgcan.manage import trace_format
from sgcan.system.log import FORMATTER
from sgcan.system.text import printable

_MAX_WAITING = 10_000


class ThreadedLogHandler(logging.Handler):
    """Queues log records and trace entries for the writing thread. A full queue skips and counts them."""

    def __init__(self) -> None:
        super().__init__()
        self.setFormatter(FORMATTER)
        self._waiting: queue.Queue[str | TraceEntry | None] = queue.Queue(_MAX_WAITING)
        self._skipped = 0
        self._writer = threading.Thread(target=self._write, name="sgcan log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        # A traceback's lines are indented, so that no text can pose as a log line.
        self.add("\n    ".join(printable(line) for line in self.format(record).split("\n")))

    def add(self, item: str | TraceEntry | None) -> None:
        try:
            self._waiting.put_nowait(item)
        except queue.Full:
            self._skipped += 1

    def finish(self) -> None:
        self.add(None)
        self._writer.join(1)

    def _write(self) -> None:
        reported = 0
        while (item := self._waiting.get()) is not None:
            lines = (
                [item]
                if isinstance(item, str)
                else [printable(trace_format.line(row)) for row in trace_format.rows(item)]
            )
            if self._skipped > reported and self._waiting.empty():
                lines.append(f"({self._skipped - reported} log entries skipped: the output was too slow)")
                reported = self._skipped
            write_from_thread(2, "\n".join([*lines, ""]))
