"""The arguments of `sgcan history` and `sgcan replay`."""

import re

from sgcan.cli import times
from sgcan.cli.argument_types import Parser, add_json_option, number_list, typed
from sgcan.cli.bench_arguments import TARGET, add_target_options, seconds
from sgcan.wire.words import normalized

AROUND_S, TIMEOUT_S = 60, 2


def _hex_ids(value: object) -> list[int]:
    """Always hex, as in the lines that `history` prints."""
    ids = [
        re.fullmatch(r"(?:0x)?([01]?[0-9a-f]{1,7})[h#]?", each.strip())
        for each in normalized(value).split(",")
    ]
    if not all(ids):
        raise ValueError("write CAN IDs in hex, such as 123 or 18FF1234,0CF00400")
    return [int(each[1], 16) for each in ids if each]


def add_history_arguments(history: Parser) -> None:
    about = "a profile with [record], its folder, or a pcapng file of sgcan's"
    history.add_argument("recording", help=about).required = False
    add = history.add_argument_group("when (default: all)").add_argument
    add("--at", nargs="+", metavar="TIME", help="local time: 03:10, yesterday 03:10, or ISO 8601")
    add(
        "--around",
        type=typed(times.duration),
        help="how long before and after --at, such as 2m (default: 1m)",
    )
    add("--since", nargs="+", metavar="TIME", help="a time, or how long ago, such as 1h")
    add("--until", nargs="+", metavar="TIME", help="the same (default: the end)")
    add = history.add_argument_group("what (default: all)").add_argument
    add("--port", action="append", default=[], metavar="NAME", help="only this port (repeatable)")
    add(
        "-u",
        "--units",
        "--unit",
        type=number_list(0, 255),
        action="extend",
        default=[],
        help="Modbus units: 5,7-9",
    )
    add("--id", type=typed(_hex_ids), action="extend", default=[], help="CAN IDs, in hex: 123,18FF1234")
    add("--problems", action="store_true", help="only faults, exceptions, outages and reloads")
    formats = history.add_mutually_exclusive_group()
    formats.add_argument(
        "--pcapng", metavar="FILE", help="write a new file for Wireshark; - is standard output"
    )
    formats.add_argument("--text", action="store_true", help="show bytes as text")
    add_json_option(formats)


def add_replay_arguments(replay: Parser) -> None:
    replay.add_argument("recording", help="a pcapng file of sgcan's, or a candump log")
    replay.add_argument("target", help=TARGET)
    add = replay.add_argument
    add("--port", metavar="NAME", help="the recorded port, if there are several")
    add(
        "--as",
        dest="role",
        choices=["slaves", "master"],
        help="answer as its Modbus slaves did, or ask as its master did (default: play its input)",
    )
    add(
        "--speed",
        type=typed(seconds, 0.001, 1e6),
        default=1.0,
        help="2 is twice as fast as recorded (default: 1)",
    )
    add(
        "--timeout", type=typed(seconds, 0.001, 600), help=f"with --as master: seconds (default: {TIMEOUT_S})"
    )
    add("--write", action="store_true", help="send Modbus WRITES too")
    add("-y", "--yes", action="store_true", help="send even if there is traffic on the line or bus")
    add_target_options(replay)
    replay.set_defaults(units=())
