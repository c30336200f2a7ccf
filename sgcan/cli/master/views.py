"""Shows what `read` has read: as a table, a live table, JSON, JSON lines or CSV."""

import csv
import io
import itertools
import json
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from sgcan.cli.output import csv_cell, finite_or_named, print_json, print_table, rich_table, write_from_thread
from sgcan.signals.maps.points import Point
from sgcan.system.text import counted, printable
from sgcan.system.threads import in_thread
from sgcan.tester.reading import Reading, Tally

_OTHER_LINES = 5  # Screen lines kept free for a live table's heading, its footer, and an error that wraps.


def summary(unit: int, tally: Tally) -> str:
    latency = ", ".join(f"{name} {ms:g} ms" for name, ms in tally.latencies.summary().items())
    errors = f"{counted(tally.errors, 'error')} (error rate {tally.error_rate:.1%})"
    counts = f"unit {unit}: {counted(tally.polls, 'poll')}, {errors}"
    return f"{counts}, latency {latency}" if latency else counts


def _figures(reading: Reading, tally: Tally) -> dict[str, Any]:
    latency = None if reading.seconds is None else round(reading.seconds * 1000, 3)
    return {"latency_ms": latency, "error_rate": round(tally.error_rate, 6)}


def _time(reading: Reading) -> str:
    return reading.time.isoformat(timespec="milliseconds")


@dataclass
class Layout:
    """Arranges values for output: by name if they are from a register map, and otherwise by address."""

    points: Sequence[Point]
    is_map: bool

    @property
    def heads(self) -> list[str]:
        if self.is_map:
            return ["unit", "name", "value", "", "table", "address"]
        return ["unit", "address", "value", "hex"]

    def rows(self, reading: Reading) -> Iterable[Sequence[object]]:
        for point in self.points:
            failure = reading.failures.get(point)
            value = reading.values.get(point)
            unit = "" if value is None else point.unit
            if value is None:
                value = f"({failure.kind if failure else 'no value'})"
            if self.is_map:
                yield reading.unit, point.name, value, unit, point.table, point.address
            else:
                words = " ".join(f"{word:04X}" for word in reading.registers.get(point, ()))
                yield reading.unit, point.address, value, words

    def as_json(self, reading: Reading) -> dict[str, Any]:
        """A value that was not read is null, and so is `values` if none was."""
        found = {point.name: finite_or_named(reading.values.get(point)) for point in self.points}
        entry: dict[str, Any] = {"unit": reading.unit}
        if self.is_map:
            entry |= {"values": found, "engineering_units": {p.name: p.unit for p in self.points if p.unit}}
        else:
            entry |= {"address": self.points[0].address, "values": list(found.values())}
        if reading.failures:
            entry |= {"values": entry["values"] if reading.values else None, "error": reading.error}
        return entry


class View:
    """One output format. `show` gets each reading as it arrives, and `close` is called after the last."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._latest: dict[int, Reading] = {}  # By unit.

    async def show(self, reading: Reading, tally: Tally) -> None:
        self._latest[reading.unit] = reading

    def close(self) -> None:
        """Print whatever had to wait for the last reading."""


class PlainTable(View):
    def close(self) -> None:
        layout = self._layout
        readings = [reading for reading in self._latest.values() if reading.values]
        if readings:
            print_table(layout.heads, (row for each in readings for row in layout.rows(each)))


class JsonList(View):
    def close(self) -> None:
        print_json([self._layout.as_json(reading) for reading in self._latest.values()])


class JsonLines(View):
    async def show(self, reading: Reading, tally: Tally) -> None:
        line = {"time": _time(reading)} | self._layout.as_json(reading) | _figures(reading, tally)
        await _write(f"{json.dumps(line)}\n")


class CsvLines(View):
    async def show(self, reading: Reading, tally: Tally) -> None:
        points, figures, text = self._layout.points, _figures(reading, tally), io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        if not self._latest:
            before, after = ["time", "unit"], [*figures, "error"]
            names = (f"{point.name} ({point.unit})" if point.unit else point.name for point in points)
            distinct = (f"{name} (value)" if name in before + after else name for name in names)
            writer.writerow(map(csv_cell, [*before, *distinct, *after]))
        await super().show(reading, tally)
        values = [reading.values.get(point) for point in points]
        writer.writerow(
            map(csv_cell, [_time(reading), reading.unit, *values, *figures.values(), reading.error])
        )
        await _write(text.getvalue())


async def _write(text: str) -> None:
    """Write to stdout on a thread, so that a signal is handled even while a full pipe blocks the write."""
    await in_thread(lambda: write_from_thread(sys.stdout.fileno(), text))


class LiveTable(PlainTable):
    """Redraws as many rows as fit the screen. At the end it prints all rows of the last poll."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._console = Console(markup=False, highlight=False, emoji=False)
        self._shown: dict[int, tuple[Reading, str]] = {}  # Replaced whole, since rich's thread reads it.
        self._live = Live(
            console=self._console, get_renderable=self._render, refresh_per_second=8, transient=True
        )

    async def show(self, reading: Reading, tally: Tally) -> None:
        await super().show(reading, tally)
        self._shown = self._shown | {reading.unit: (reading, summary(reading.unit, tally))}
        self._live.start(refresh=True)

    def _render(self) -> Group:
        layout, shown, lines = self._layout, self._shown.values(), []
        for reading, text in shown:
            lines.append(Text(f"{reading.time:%H:%M:%S} {text}", no_wrap=True, overflow="ellipsis"))
            if reading.failures:
                lines.append(Text(printable(f"         {reading.error}"), style="red"))
        room = max(self._console.height - len(lines) - _OTHER_LINES, 1)
        rows = list(itertools.islice((row for each, _ in shown for row in layout.rows(each)), room))
        hidden = len(shown) * len(layout.points) - len(rows)
        more = [Text(f"{counted(hidden, 'more row')}; use a taller window, or --csv")] if hidden else []
        return Group(*lines, rich_table(layout.heads, rows), *more)

    def close(self) -> None:
        self._live.stop()
        super().close()
