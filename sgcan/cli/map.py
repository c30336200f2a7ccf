"""`sgcan map`, which turns a vendor's sheet into a register map of ours."""

import argparse
import csv
import sys
from collections.abc import Sequence
from decimal import Decimal

from sgcan.cli import bench_options
from sgcan.cli.output import csv_cell, say
from sgcan.signals.maps.points import Point
from sgcan.signals.maps.tables import needs_base
from sgcan.signals.maps.vocabulary import OUR_COLUMNS
from sgcan.system.text import counted

_ALWAYS = [*OUR_COLUMNS][:6]


def convert(options: argparse.Namespace) -> int:
    points, notes, _ = bench_options.load_map(options)
    print_map(points)
    for text in (*notes.facts.values(), *notes.warnings.texts(), *notes.left_out()):
        say(text)
    say(f"{counted(len(points), 'row')} converted, {len(notes.mistakes) + len(notes.skipped)} left out")
    return 0


def print_map(points: Sequence[Point], always: str = "") -> None:
    """As CSV, without the optional columns that no row needs."""
    rows = [_cells(point) for point in points]
    needed = {column for row in rows for column, cell in row.items() if cell not in (None, "", "ABCD")}
    columns = [column for column in OUR_COLUMNS if column in (*_ALWAYS, always, *needed)]
    writer = csv.DictWriter(sys.stdout, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


def _cells(point: Point) -> dict[str, object]:
    kind, is_comment = point.type, point.name.startswith("#")
    return {
        "name": f"'{point.name}" if is_comment else csv_cell(point.name),
        "table": point.table,
        "address": point.address,
        "type": f"text:{kind.registers}" if kind.name == "text" else kind.name,
        "scale": "" if kind.name in ("bit", "hex", "text") else _number(point.scale),
        "unit": csv_cell(point.unit),
        "divisor": _number(point.divisor if point.divisor != 1 else None),
        "offset": _number(point.offset or None),
        "bit": point.bit,
        "word_order": ("ABCD", "BADC", "CDAB", "DCBA")[2 * kind.low_word_first + kind.low_byte_first],
        "access": point.access,
        "min": _number(point.min),
        "max": _number(point.max),
        "value": _value(point),
        "invalid": " ".join(point.invalid),
        "slave": point.slave,
        "base": 0 if needs_base(str(point.address), point.table) else "",
    }


def _value(point: Point) -> object:
    if point.type.name == "hex" and point.value is not None:
        return f"0x{point.value:04X}"
    return csv_cell(point.value) if isinstance(point.value, str) else point.value


def _number(number: Decimal | None) -> str:
    return "" if number is None else format(number.normalize(), "f")
