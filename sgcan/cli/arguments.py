"""The command line. Values are read as in a profile."""

import argparse
from collections.abc import Callable
from typing import Any, TypeVar

from sgcan.profile import values
from sgcan.version import __version__
from sgcan.wire import search

T = TypeVar("T")
Parser = argparse.ArgumentParser
_TARGET = "a serial device, tcp://HOST:PORT (Modbus TCP) or rtu+tcp://HOST:PORT (RTU over TCP)"


def _typed(read: Callable[[object], T], low: Any = None, high: Any = None) -> Callable[[str], T]:
    """An argparse type from one of the profile's value readers, with an optional range."""

    def convert(text: str) -> T:
        try:
            value = read(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None
        if low is not None and not low <= value <= high:
            raise argparse.ArgumentTypeError(f"write a value from {low} to {high}")
        return value

    return convert


def _integer(low: int, high: int) -> Callable[[str], int]:
    return _typed(values.integer, low, high)


def _number_list(low: int, high: int) -> Callable[[str], list[int]]:
    """An argparse type for lists such as 1,2,5-8."""
    return _typed(lambda text: values.number_list(text, low, high))


def _add_json_option(parser: Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def _add_line_options(parser: Parser, repeated: bool = False) -> None:
    """Add a serial line's options. `repeated` is for a subcommand, which keeps those given before it."""

    def add(*names: str, default: object, about: str, **more: Any) -> None:
        shown = f"{about} (default: {default})"
        parser.add_argument(*names, default=argparse.SUPPRESS if repeated else default, help=shown, **more)

    add(
        "-b",
        "--baudrate",
        type=_typed(values.rate, 50, 12_000_000),
        default=115200,
        about="of a serial device",
    )
    add("--parity", type=_typed(values.parity), default="none", about="none, odd, even, mark or space")
    add("--stop-bits", type=_typed(values.stop_bits), default=1, about="1 or 2")


def _add_master_arguments(parser: Parser) -> None:
    parser.add_argument("target", help=_TARGET)
    _add_line_options(parser)
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")

    def action(name: str, about: str, units: str, timeout: float) -> Parser:
        sub = actions.add_parser(name, help=about, description=about)
        _add_line_options(sub, repeated=True)
        _add_json_option(sub)
        sub.add_argument(
            "-u",
            "--units",
            "--unit",
            type=_number_list(0, 255),
            default=units,
            help=f"such as 1,2,5-8 (default: {units})",
        )
        sub.add_argument(
            "--timeout",
            type=_typed(values.number, 0.001, 600),
            default=timeout,
            help=f"seconds (default: {timeout})",
        )
        return sub

    read = action("read", "read coils or registers", units="1", timeout=2)
    read.add_argument("table", choices=["coils", "discrete", "holding", "input"], type=str.lower)
    read.add_argument("address", type=_integer(0, 65535), help="counted from 0, as on the wire")
    read.add_argument("count", type=_integer(1, 65536), nargs="?", default=1)
    write = action("write", "write coils or holding registers; unit 0 is a broadcast", units="1", timeout=2)
    write.add_argument("table", choices=["coils", "holding"], type=str.lower)
    write.add_argument("address", type=_integer(0, 65535), help="counted from 0, as on the wire")
    write.add_argument("values", type=_integer(-32768, 65535), nargs="+")
    write.add_argument("--multiple", action="store_true", help="use function 15 or 16 even for one value")
    scan = action("scan", "find the units that answer; it only reads", units="1-247", timeout=0.2)
    scan.add_argument("--address", type=_integer(0, 65535), default=0, help="the holding register to ask for")
    test = action(
        "test", "run verified round trips; it only reads, unless --write is given", units="1", timeout=2
    )
    test.add_argument(
        "--write", action="store_true", help="also WRITE random values, and restore the old ones"
    )
    test.add_argument(
        "-n", "--count", type=_integer(1, 10**7), default=1000, help="round trips (default: 1000)"
    )
    test.add_argument(
        "--functions", type=_number_list(1, 23), help="of 1-6, 15, 16 and 23 (default: all allowed)"
    )
    test.add_argument("--address", type=_integer(0, 65535), default=0, help="the first address to use")
    test.add_argument("--span", type=_integer(1, 2000), default=2000, help="how many addresses may be used")
    test.add_argument("--seed", type=_integer(0, 2**32), default=0)


def _add_gateway_choice(parser: Parser) -> None:
    parser.add_argument("gateway", nargs="?", help="its profile, name or process ID, if several are running")
    _add_json_option(parser)


def build() -> Parser:
    """The parser. Each subcommand's `handler` names a module of this package and a function in it."""
    parser = Parser(prog="sgcan", description="A gateway between serial lines, CAN buses and networks.")
    parser.add_argument("--version", action="version", version=f"sgcan {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, handler: str, about: str) -> Parser:
        sub = commands.add_parser(name, help=about, description=about)
        sub.set_defaults(handler=handler)
        return sub

    run = command("run", "run.run", "run a gateway; SIGHUP reloads its profile")
    run.add_argument("profile")
    run.add_argument("--trace", action="store_true", help="log a line for each frame and each drop")
    check = command("check", "profiles.check", "check a profile and describe it, opening nothing")
    check.add_argument("profile")
    _add_json_option(check)
    command("init", "profiles.init", "print a preset, or list them").add_argument("preset", nargs="?")
    command("demo", "modbus.demo", "show the gateway at work, with no hardware")
    _add_json_option(command("devices", "devices.devices", "list this host's serial ports and CAN adapters"))
    _add_master_arguments(command("master", "modbus.master", "a Modbus master: read, write, scan or test"))
    slave = command("slave", "modbus.slave", "a Modbus slave for several units")
    slave.add_argument("target", help=_TARGET)
    _add_line_options(slave)
    slave.add_argument(
        "-u", "--units", "--unit", type=_number_list(1, 255), default="1", help="such as 1,2,5-8"
    )
    slave.add_argument("--size", type=_integer(1, 65536), default=2048, help="of each table (default: 2048)")
    _add_gateway_choice(command("status", "watch.status", "show running gateways; exits 1 if a port is down"))
    monitor = command("monitor", "watch.monitor", "show a running gateway's traffic, decoded")
    _add_gateway_choice(monitor)
    monitor.add_argument(
        "--only", action="append", metavar="NAME", help="only this port or route (repeatable)"
    )
    monitor.add_argument(
        "--record", metavar="FILE", help="also record CAN frames: .log, .asc, .blf, .csv, .trc"
    )
    monitor.add_argument("-q", "--quiet", action="store_true", help="print nothing")
    passwd = command("passwd", "profiles.passwd", "set the console's password, from the terminal or stdin")
    where = passwd.add_mutually_exclusive_group(required=True)
    where.add_argument("profile", nargs="?")
    where.add_argument("--print", action="store_true", help="print the hash, to keep it outside the profile")
    passwd.add_argument("--user", help="also set the login's name")
    discover = command("discover", "devices.discover", "find gateways and boxes on the network")
    discover.add_argument("hosts", nargs="*", help="ask these, and do not broadcast")
    discover.add_argument("--keyword", default=search.KEYWORD)
    discover.add_argument("--search-port", type=_integer(1, 65535), default=search.SEARCH_PORT)
    discover.add_argument("--probe-port", type=_integer(1, 65535), default=search.PROBE_PORT)
    discover.add_argument("--timeout", type=_typed(values.number, 0.01, 60), default=1.0, help="seconds")
    _add_json_option(discover)
    command("systemd", "profiles.systemd", "print a systemd unit for this installation")
    command("udev", "profiles.udev", "print udev rules that let the service open USB CAN adapters")
    return parser
