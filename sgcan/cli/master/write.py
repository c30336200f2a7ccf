"""`sgcan master TARGET write`."""

import argparse
import dataclasses
from decimal import Decimal

from sgcan.cli import bench, bench_options
from sgcan.cli.bench import Signals, say
from sgcan.cli.master import common
from sgcan.cli.output import CommandError, finish_output, print_json
from sgcan.signals.maps import typed_values
from sgcan.signals.maps.points import Point
from sgcan.signals.maps.tables import MAX_QUANTITY, Table, table_of
from sgcan.system.text import counted
from sgcan.tester.master import Master
from sgcan.tester.replies import TransactionError
from sgcan.wire.modbus.datatypes import DataType
from sgcan.wire.words import as_ranges


def write(options: argparse.Namespace) -> int:
    table = Table[options.table.upper()]
    try:
        data = _encode(
            options.values, table, bench_options.type_of(options, table), is_typed=bool(options.type)
        )
    except ValueError as error:
        raise CommandError(error, status=2) from None
    address = common.address_of(options, table, len(data))
    function = options.function or table.writers[options.multiple or len(data) > 1]
    if table_of(function) is not table:
        raise CommandError(f"function {function} does not write the table {table}", status=2)
    if len(data) > (most := min(MAX_QUANTITY[function], common.limits_of(options).most(table))):
        what = counted(most, "coil" if table.has_bits else "register")
        raise CommandError(f"write at most {what}, and not {len(data)}", status=2)
    done: list[int] = []
    broadcasts = set(filter(bench_options.target_of(options, serving=False).is_broadcast, options.units))

    async def write_all(master: Master) -> None:
        async with master:
            for unit in options.units:
                try:
                    await master.write(unit, function, address, data)
                    done.append(unit)
                except TransactionError as failure:
                    say(f"unit {unit}: {failure}")
        common.say_hints(master)

    async def main(signals: Signals) -> int:
        if await signals.cut_short(write_all(common.master_for(options, options.timeout))):
            return signals.status
        return 0 if done == options.units else 1

    status = bench.run(main)
    what = f"{len(data)} from address {address} with function {function}"
    if status:
        if confirmed := set(done) - broadcasts:  # A unit that did not confirm may still have done the write.
            say(f"Units that confirmed {what}: {as_ranges(confirmed)}")
    elif options.json:
        print_json({"written": len(data), "function": function})
    else:
        print(f"Sent {what} as a broadcast, which nothing confirms." if broadcasts else f"Wrote {what}.")
    return finish_output(status, done=f"the write was done{' as a broadcast' if broadcasts else ''}")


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
