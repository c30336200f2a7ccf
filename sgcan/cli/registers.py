"""`sgcan registers draft` and `sgcan registers export`."""

import argparse
import csv
import itertools
import sys
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from sgcan.cli.output import CommandError, csv_cell
from sgcan.profile import dbc_file, edit, register_draft, values
from sgcan.profile.entries import MAX_ENTRIES, ReadEntry
from sgcan.profile.errors import ProfileError
from sgcan.profile.load import load_profile
from sgcan.profile.register_layout import age_name, all_mapped
from sgcan.profile.routes import RegistersSettings
from sgcan.signals import dbc
from sgcan.system.text import printable
from sgcan.wire.modbus.datatypes import DataType
from sgcan.wire.modbus.rtu import ADDRESSES

_COLUMNS = ("name", "table", "address", "type", "scale", "unit", "word_order")


def draft(options: argparse.Namespace) -> int:
    try:
        file = dbc_file.load(options.dbc, Path())
    except ValueError as error:
        raise CommandError(error, status=2) from None
    signals = _readable(file, options.messages)
    entries = list(register_draft.entries(file, signals, options.address, options.j1939))
    if entries[-1]["address"] + DataType(entries[-1]["type"]).registers > ADDRESSES:
        raise CommandError(f"the entries would go beyond register {ADDRESSES - 1}; lower --address", status=2)
    print(f"dbc = {edit.value_as_text(file.name)}   # Relative to the profile's folder\nread = [")
    for entry, signal in zip(entries, signals, strict=True):
        unit = f"   # {printable(signal.unit[:40])}" if signal.unit else ""
        print(f"  {edit.value_as_text(entry)},{unit}")
    print("]")
    return 0


def _readable(file: dbc_file.Dbc, messages: list[str]) -> list[dbc.DbcSignal]:
    """The signals that can be mapped, of the named messages or else of all. Warns of the others."""
    known = file.messages
    if unknown := [name for name in messages if name not in known]:
        raise CommandError(
            f'{file} has no message "{unknown[0]}"; {values.suggest(unknown[0], known)}', status=2
        )
    chosen = [each for each in file.signals.values() if not messages or each.message.name in messages]
    flawed = (each for each in chosen if each.flaw)
    for _, (first, *others) in itertools.groupby(flawed, key=lambda each: (each.message, each.flaw)):
        more = f" and {len(others)} more" if others else ""
        print(printable(f"warning: left out {first.name}{more}: {first.flaw}"), file=sys.stderr)
    readable = [each for each in chosen if not each.flaw]
    if not readable:
        raise CommandError("there is no signal to map", status=2)
    if len(readable) > MAX_ENTRIES:
        too_many = f"{len(readable)} signals, and a route takes {MAX_ENTRIES}"
        raise CommandError(f"that is {too_many}; name the messages that you need", status=2)
    return readable


def export(options: argparse.Namespace) -> int:
    try:
        profile = load_profile(options.profile)
    except ProfileError as error:
        raise CommandError(error, status=2) from None
    routes = {n: r for n, r in profile.routes.items() if isinstance(r, RegistersSettings) and r.read}
    if not routes:
        raise CommandError("this profile has no route of mode registers with `read` entries", status=2)
    name = options.route or (next(iter(routes)) if len(routes) == 1 else None)
    if name not in routes:
        raise CommandError(f"name one of its routes that have `read` entries: {', '.join(routes)}", status=2)
    csv.writer(sys.stdout, lineterminator="\n").writerows([_COLUMNS, *_rows(routes[name])])
    return 0


def _rows(route: RegistersSettings) -> Iterator[tuple[object, ...]]:
    mapped = all_mapped(route)
    for entry in sorted(route.read, key=lambda entry: entry.address):
        if entry.age_of is not None:
            yield _number_row(entry, age_name(mapped[entry.age_of].name), "ms")
        elif dbc_signal := mapped[entry.address].dbc_signal:
            yield _number_row(entry, mapped[entry.address].name, dbc_signal.unit)
        else:
            for at in range(0, entry.length, 2):
                part = f"bytes {at}-{at + 1}" if at + 1 < entry.length else f"byte {at}"
                name = f"Frame {mapped[entry.address].name} {part}"
                yield name, "holding", entry.address + at // 2, "hex", "", "", "ABCD"


def _number_row(entry: ReadEntry, name: str, unit: str) -> tuple[object, ...]:
    kind, scale = entry.data_type, format(Decimal(str(entry.scale)).normalize(), "f")
    order = ("ABCD", "BADC", "CDAB", "DCBA")[2 * kind.low_word_first + kind.low_byte_first]
    return csv_cell(name), "holding", entry.address, kind.name, scale, csv_cell(unit), order
