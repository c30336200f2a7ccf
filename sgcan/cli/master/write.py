"""`sgcan master TARGET write`."""

import argparse
import dataclasses
import math
from decimal import Decimal

from sgcan.cli import bench, bench_options
from sgcan.cli.bench import Signals
from sgcan.cli.master import common
from sgcan.cli.output import CommandError, finish_output, print_json, say
from sgcan.signals.maps import typed_values
from sgcan.signals.maps.points import Point
from sgcan.signals.maps.tables import MAX_QUANTITY, Table, table_of
from sgcan.system.text import counted, printable
from sgcan.tester.master import Master
from sgcan.tester.replies import TransactionError
from sgcan.wire import words
from sgcan.wire.modbus.datatypes import DataType


def write(options: argparse.Namespace) -> int:
    mapped = bench_options.map_of(options, needs_limits=True)
    try:
        row, data = _named_row(options, mapped.points) if mapped else _addressed_values(options)
    except ValueError as error:
        raise CommandError(error, status=2) from None
    function = _function(options, row.table, len(data))
    done: list[int] = []
    broadcasts = set(filter(bench_options.target_of(options, serving=False).is_broadcast, options.units))
    if broadcasts and row.bits:
        raise CommandError("a bit's register must be read first, and so cannot be broadcast", status=2)

    async def write_one(master: Master, unit: int) -> None:
        registers = data
        if row.bits:  # The register's other bits stay as they are.
            old = await master.read(unit, row.table, row.address, len(data))
            registers = row.encode(row.number(data), old)
        await master.write(unit, function, row.address, registers)

    async def write_all(master: Master) -> None:
        async with master:
            for unit in options.units:
                try:
                    await write_one(master, unit)
                    done.append(unit)
                except TransactionError as failure:
                    say(f"unit {unit}: {failure}")
        common.say_hints(master)

    async def main(signals: Signals) -> int:
        if await signals.cut_short(write_all(common.master_for(options, options.timeout))):
            return signals.status
        return 0 if done == options.units else 1

    status = bench.run(main)
    what = f"{len(data)} from address {row.address} with function {function}"
    if mapped:
        value = f"{row.decode(data)} {row.unit}".strip()
        what = printable(f"{value} to {row.name} ({row.place}) with function {function}")
    if status:
        if confirmed := set(done) - broadcasts:  # A unit that did not confirm may still have done the write.
            say(f"Units that confirmed {what}: {words.as_ranges(confirmed)}")
    elif options.json:
        print_json({"written": len(data), "function": function})
    else:
        print(f"Sent {what} as a broadcast, which nothing confirms." if broadcasts else f"Wrote {what}.")
    return finish_output(status, done=f"the write was done{' as a broadcast' if broadcasts else ''}")


def _function(options: argparse.Namespace, table: Table, count: int) -> int:
    function: int = options.function or table.writers[options.multiple or count > 1]
    if table_of(function) is not table:
        raise CommandError(f"function {function} does not write the table {table}", status=2)
    if count > (most := min(MAX_QUANTITY[function], common.limits_of(options).most(table))):
        what = counted(most, "coil" if table.has_bits else "register")
        raise CommandError(f"write at most {what}, and not {count}", status=2)
    return function


def _named_row(options: argparse.Namespace, points: list[Point]) -> tuple[Point, list[int]]:
    """The row and its registers for `write --map FILE NAME VALUE`. Raises ValueError."""
    name, text = options.table, options.address
    if options.values or options.type:
        raise ValueError("with --map, write a row's name, in quotes if it has spaces, and one value")
    rows = {point.name: point for point in points}
    if not (row := rows.get(name)):
        raise ValueError(f'the map has no row "{name}"; {words.suggest(name, rows)}')
    if row.table.is_read_only or row.access == "r":
        raise ValueError(f"{name} is read-only")
    if row.type.name == "text":
        return row, row.encode(text)
    wanted = Decimal(words.flag(text)) if row.is_flag else typed_values.number(text, row.type)
    data = row.encode(wanted)
    held = row.number(data)
    if not row.type.is_float and not math.isclose(held, wanted, rel_tol=0, abs_tol=abs(row.step) / 100):
        raise ValueError(
            f"{name} has steps of {abs(row.step):.6g}, so it cannot hold {text}; the nearest is {held}"
        )
    if not row.is_within_limits(data):
        raise ValueError(f"{name} must be {row.limits}, and not {text}")
    if row.decode(data) is None:
        raise ValueError(f'for {name}, {text} means "no value"')
    return row, data


def _addressed_values(options: argparse.Namespace) -> tuple[Point, list[int]]:
    """The same for `write TABLE ADDRESS VALUE...`."""
    if options.table.lower() not in ("coils", "holding") or not options.values:
        raise ValueError("write coils or holding, an address and values, as in `write holding 0 25`")
    table = Table[options.table.upper()]
    kind = bench_options.type_of(options, table)
    data = _encode(options.values, table, kind, is_typed=bool(options.type))
    return Point("", table, common.address_of(options, table, len(data)), kind), data


def _encode(texts: list[str], table: Table, kind: DataType, is_typed: bool) -> list[int]:
    """The coils or registers for the values on the command line. Raises ValueError."""
    if kind.name == "text":
        if len(texts) > 1:
            raise ValueError("write one text, in quotes if it has spaces")
        registers = kind.text_registers or typed_values.registers_for_text(texts[0])
        return dataclasses.replace(kind, text_registers=registers).encode(texts[0])
    data = []
    for text in texts:
        number = typed_values.number(text, kind)
        if table.has_bits and (not number.is_finite() or number not in (0, 1)):
            raise ValueError(f"write 0 or 1 to a coil, and not {text}")
        if not kind.is_float and not (number.is_finite() and number == number.to_integral_value()):
            raise ValueError(f"{text} is not a whole number; for a fraction, use --type float32")
        if not is_typed and -0x8000 <= number < 0:  # With no --type, accept both int16 and uint16.
            number += Decimal(0x10000)
        data += Point("", table, 0, kind).encode(number)
    return data
