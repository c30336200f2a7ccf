"""The arguments of `sgcan master` and `sgcan slave`."""

import argparse
import functools
import re
from collections.abc import Callable

from sgcan.cli.argument_types import Parser, add_json_option, integer, number_list, typed
from sgcan.profile import values
from sgcan.signals.maps.tables import REFERENCES, WRITING, Table, as_reference
from sgcan.wire import words
from sgcan.wire.modbus.rtu import ADDRESSES

_TARGET = (
    "a serial device (RTU), ascii://DEVICE, tcp://HOST:PORT or udp://HOST:PORT (Modbus TCP), "
    "rtu+tcp://, rtu+udp://, ascii+tcp:// or ascii+udp://HOST:PORT, "
    "can://can0 (SocketCAN), or can+INTERFACE://CHANNEL such as can+slcan:///dev/ttyACM0"
)
_FRAME_TYPE = words.choice({"standard": "std", "extended": "ext"})
_MAP = "a CSV file with the columns name, table, address, type, scale, unit and value"
LATE_MS, EXCEPTION_CODE = 2500, 4


def _base(value: object) -> int:
    if (base := values.integer(value)) not in (0, 1, 10001, 30001, 40001, 300001, 400001):
        raise ValueError(f"write 0, 1 or {REFERENCES}")
    return base if base <= 1 else REFERENCES


def _seconds(value: object) -> float:
    return values.number(re.sub(r"^\.", "0.", str(value)))


def _table(value: object) -> str:
    text = str(value).lower()
    if text.isdecimal():
        table, _ = as_reference(text) or ("holding", 0)
        raise ValueError(f"write the table before the address, as in `{table} {text[:9]}`")
    return text


def _group(parser: Parser, title: str, repeated: bool) -> Callable[..., object]:
    """For options before or after the action. With `repeated`, defaults do not reset those before."""
    default = argparse.SUPPRESS if repeated else None
    return functools.partial(parser.add_argument_group(title).add_argument, default=default)


def _add_limit_options(parser: Parser, repeated: bool = False) -> None:
    add = _group(parser, "a device with limits", repeated)
    add("--max-registers", type=integer(1, 125), metavar="N", help="the most in one request (default: 125)")
    add("--pause-ms", type=integer(0, 60_000), metavar="MS", help="a pause between requests")
    add("--connect-delay-ms", type=integer(0, 10_000), metavar="MS", help="a pause after connecting, on TCP")


def _add_base_option(parser: Parser) -> None:
    about = "what addresses count from: 0 as on the wire, 1, or 40001 for holding 0 and 30001 for input 0"
    parser.add_argument("--base", type=typed(_base), metavar="{0,1,40001}", help=about)


def _add_target_options(parser: Parser, repeated: bool = False) -> None:
    add = _group(parser, "the target", repeated)
    add(
        "-b",
        "--baudrate",
        type=typed(values.rate, 50, 12_000_000),
        help="the serial device's baud rate; for CAN or a network, that of the slaves' serial line, "
        "to allow for its wire time (default: 115200)",
    )
    add("--parity", type=typed(values.parity), help="none, odd, even, mark or space (default: none)")
    add("--stop-bits", type=typed(values.stop_bits), help="1 or 2 (default: 1)")
    add("--data-bits", type=integer(7, 8), help="7 or 8, for ASCII (default: 8)")
    add(
        "--echo",
        action=argparse.BooleanOptionalAction,
        help="whether the adapter returns what it sends (default: find out, on a serial device)",
    )
    add("--bitrate", type=typed(values.bitrate), help="the CAN bit rate, such as 250K (default: unchanged)")
    add("--frame-type", type=typed(_FRAME_TYPE), help="on CAN: standard or extended (default: standard)")
    add(
        "--first-counter", type=integer(0, 1), help="on CAN: the first segment's counter, 0 or 1 (default: 0)"
    )


def _add_order_options(parser: Parser) -> None:
    for part in ("word", "byte"):
        about = f"big (the high {part} first, the default) or little; ABCD, CDAB, BADC or DCBA sets both"
        parser.add_argument(f"--{part}-order", metavar="ORDER", help=about)


def _add_type_options(parser: Parser) -> None:
    parser.add_argument(
        "--type",
        help="int16, uint16 (the default), int32, uint32, int64, uint64, float32, float64, hex, text, "
        "or text:N for N registers",
    )
    _add_order_options(parser)


def add_master_arguments(parser: Parser) -> None:
    parser.add_argument("target", help=_TARGET)
    _add_target_options(parser)
    _add_limit_options(parser)
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")

    def action(name: str, about: str, units: str = "1", timeout: float | None = 2) -> Parser:
        sub = actions.add_parser(name, help=about, description=about)
        sub.set_defaults(handler=f"master.{name}.{name}")
        _add_target_options(sub, repeated=True)
        _add_limit_options(sub, repeated=True)
        _add_base_option(sub)
        about_units = f"such as 1,2,5-8 (default: {units}); except on Modbus TCP, 0 is a broadcast"
        sub.add_argument("-u", "--units", "--unit", type=number_list(0, 255), default=units, help=about_units)
        about_timeout = (
            f"seconds (default: {timeout or '0.2, and more if a gateway or a slow slave needs it'})"
        )
        sub.add_argument("--timeout", type=typed(_seconds, 0.001, 600), default=timeout, help=about_timeout)
        return sub

    _add_read_arguments(action("read", "read coils or registers, or a register map; once, or at an interval"))
    _add_write_arguments(action("write", "write coils or holding registers"))
    scan = action("scan", "find the units that answer; it only reads", units="1-247", timeout=None)
    scan.add_argument("--address", help="the holding register to read")
    add_json_option(scan)
    _add_test_arguments(action("test", "run verified round trips; it only reads, unless --write is given"))


def _add_read_arguments(read: Parser) -> None:
    table = read.add_argument(
        "table", choices=list(map(str, Table)), type=typed(_table), help="not with --map"
    )
    address = read.add_argument("address", help="counted from 0, as on the wire, or as --base says")
    table.required = address.required = False  # With nargs="?", argparse would refuse an option between them.
    read.add_argument(
        "count", type=integer(1, ADDRESSES), nargs="?", default=1, help="values to read; for text, registers"
    )
    _add_type_options(read)
    read.add_argument(
        "--map", metavar="FILE", help=f"in place of a table and an address, read every row of {_MAP}"
    )
    read.add_argument(
        "--apart", action="store_true", help="send a request for each value, and go on after exception 0B"
    )
    read.add_argument(
        "-i",
        "--interval",
        type=typed(_seconds, 0.001, 86400),
        metavar="SECONDS",
        help="poll at this interval, until Ctrl-C",
    )
    read.add_argument("--polls", type=integer(1, 10**12), metavar="N", help="stop after N polls")
    formats = read.add_mutually_exclusive_group()
    formats.add_argument("--json", action="store_true", help="print JSON; when polling, a line for each unit")
    formats.add_argument(
        "--csv", action="store_true", help="print CSV (the default when polling into a file or pipe)"
    )


def _add_write_arguments(write: Parser) -> None:
    write.add_argument("table", choices=["coils", "holding"], type=typed(_table))
    write.add_argument("address", help="counted from 0, as on the wire, or as --base says")
    write.add_argument("values", nargs="+")
    write._negative_number_matcher = re.compile(r"-\.?\d|-inf")  # Or argparse takes -1e3 for an option.
    functions = write.add_mutually_exclusive_group()
    functions.add_argument("--multiple", action="store_true", help="use function 15 or 16 even for one value")
    functions.add_argument("--function", type=int, choices=WRITING, help="use this function")
    _add_type_options(write)
    add_json_option(write)


def _add_test_arguments(test: Parser) -> None:
    test.add_argument(
        "--write", action="store_true", help="also WRITE random values, and restore the old ones"
    )
    test.add_argument(
        "--against", choices=["sgcan-slave"], help="say that the inputs are known, if function 43 cannot tell"
    )
    test.add_argument(
        "--form-only", action="store_true", help="check only the form of the replies, and no value"
    )
    test.add_argument(
        "-n", "--count", type=integer(1, 10**7), default=1000, help="round trips (default: 1000)"
    )
    test.add_argument(
        "--functions", type=number_list(1, 23), help="1-4; with --write also 5, 6, 15, 16, 23 (default: all)"
    )
    test.add_argument("--address", help="the first address to use")
    test.add_argument("--span", type=integer(1, 2000), default=2000, help="how many addresses may be used")
    test.add_argument("--seed", type=integer(0, 2**32), default=0, help="the random seed (default: 0)")
    test.add_argument(
        "--junit", metavar="FILE", help="also write JUnit XML, with a case per unit and function"
    )
    test.add_argument("--html", metavar="FILE", help="also write an HTML report, with latency against size")
    add_json_option(test)


def add_slave_arguments(slave: Parser) -> None:
    slave.add_argument("target", help=_TARGET)
    _add_target_options(slave)
    slave.add_argument(
        "-u", "--units", "--unit", type=number_list(0, 255), default="1", help="such as 1,2,5-8"
    )
    contents = slave.add_mutually_exclusive_group()
    contents.add_argument("--size", type=integer(1, ADDRESSES), help="each table's size (default: 2048)")
    contents.add_argument("--map", metavar="FILE", help=f"simulate the device described by {_MAP}")
    _add_order_options(slave)
    faults = slave.add_argument_group("fault injection")
    faults.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="KIND=SHARE",
        help="wrong-value, silence, late, bad-crc, exception, and on CAN lost-segment and swapped-segments, "
        "for a share of the requests such as 0.2 (repeatable)",
    )
    faults.add_argument("--seed", type=integer(0, 2**32), default=0, help="the random seed (default: 0)")
    faults.add_argument(
        "--late-ms", type=integer(1, 600_000), help=f"a late reply's delay (default: {LATE_MS})"
    )
    faults.add_argument(
        "--exception-code", type=integer(1, 255), help=f"for --fault exception (default: {EXCEPTION_CODE})"
    )
