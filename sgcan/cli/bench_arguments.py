"""The arguments of `sgcan master` and `sgcan slave`."""

import argparse
from typing import Any

from sgcan.cli.argument_types import Parser, add_json_option, integer, number_list, typed
from sgcan.profile import values

_TARGET = "a serial device, tcp://HOST:PORT (Modbus TCP) or rtu+tcp://HOST:PORT (RTU over TCP)"


def _add_line_options(parser: Parser, repeated: bool = False) -> None:
    """Add a serial line's options. `repeated` is for a subcommand, which keeps those given before it."""

    def add(*names: str, default: object, about: str, **more: Any) -> None:
        shown = f"{about} (default: {default})"
        parser.add_argument(*names, default=argparse.SUPPRESS if repeated else default, help=shown, **more)

    add(
        "-b",
        "--baudrate",
        type=typed(values.rate, 50, 12_000_000),
        default=115200,
        about="of a serial device",
    )
    add("--parity", type=typed(values.parity), default="none", about="none, odd, even, mark or space")
    add("--stop-bits", type=typed(values.stop_bits), default=1, about="1 or 2")


def add_master_arguments(parser: Parser) -> None:
    parser.add_argument("target", help=_TARGET)
    _add_line_options(parser)
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")

    def action(name: str, about: str, units: str, timeout: float) -> Parser:
        sub = actions.add_parser(name, help=about, description=about)
        _add_line_options(sub, repeated=True)
        add_json_option(sub)
        sub.add_argument(
            "-u",
            "--units",
            "--unit",
            type=number_list(0, 255),
            default=units,
            help=f"such as 1,2,5-8 (default: {units})",
        )
        sub.add_argument(
            "--timeout",
            type=typed(values.number, 0.001, 600),
            default=timeout,
            help=f"seconds (default: {timeout})",
        )
        return sub

    read = action("read", "read coils or registers", units="1", timeout=2)
    read.add_argument("table", choices=["coils", "discrete", "holding", "input"], type=str.lower)
    read.add_argument("address", type=integer(0, 65535), help="counted from 0, as on the wire")
    read.add_argument("count", type=integer(1, 65536), nargs="?", default=1)
    write = action("write", "write coils or holding registers; unit 0 is a broadcast", units="1", timeout=2)
    write.add_argument("table", choices=["coils", "holding"], type=str.lower)
    write.add_argument("address", type=integer(0, 65535), help="counted from 0, as on the wire")
    write.add_argument("values", type=integer(-32768, 65535), nargs="+")
    write.add_argument("--multiple", action="store_true", help="use function 15 or 16 even for one value")
    scan = action("scan", "find the units that answer; it only reads", units="1-247", timeout=0.2)
    scan.add_argument("--address", type=integer(0, 65535), default=0, help="the holding register to ask for")
    test = action(
        "test", "run verified round trips; it only reads, unless --write is given", units="1", timeout=2
    )
    test.add_argument(
        "--write", action="store_true", help="also WRITE random values, and restore the old ones"
    )
    test.add_argument(
        "-n", "--count", type=integer(1, 10**7), default=1000, help="round trips (default: 1000)"
    )
    test.add_argument(
        "--functions", type=number_list(1, 23), help="of 1-6, 15, 16 and 23 (default: all allowed)"
    )
    test.add_argument("--address", type=integer(0, 65535), default=0, help="the first address to use")
    test.add_argument("--span", type=integer(1, 2000), default=2000, help="how many addresses may be used")
    test.add_argument("--seed", type=integer(0, 2**32), default=0)


def add_slave_arguments(slave: Parser) -> None:
    slave.add_argument("target", help=_TARGET)
    _add_line_options(slave)
    slave.add_argument(
        "-u", "--units", "--unit", type=number_list(1, 255), default="1", help="such as 1,2,5-8"
    )
    slave.add_argument("--size", type=integer(1, 65536), default=2048, help="of each table (default: 2048)")
