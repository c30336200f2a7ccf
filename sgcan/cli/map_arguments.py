"""The arguments that say how to read a register map, for `sgcan map` and for --map."""

import re

from sgcan.cli.argument_types import Parser, typed
from sgcan.profile import values
from sgcan.signals.maps import vocabulary
from sgcan.signals.maps.options import EMPTY, HEX_ADDRESS, IGNORE
from sgcan.signals.maps.spellings import table_named, type_named
from sgcan.signals.maps.tables import REFERENCES, Table
from sgcan.wire import words

SHEET = "a register map or a vendor's sheet: CSV, .xlsx, .xls or .ods"
_ROLES = [*vocabulary.HEADINGS, HEX_ADDRESS, IGNORE]
_role = words.choice(dict.fromkeys(_ROLES, "") | {"table": "function"})


def _base(value: object) -> int:
    if (base := values.integer(value)) not in (0, 1, 10001, 30001, 40001, 300001, 400001):
        raise ValueError(f"write 0, 1 or {REFERENCES}")
    return base if base <= 1 else REFERENCES


def _table(value: object) -> Table:
    if not (table := table_named(str(value))):
        raise ValueError(f"write {', '.join(map(str, Table))}, or a function code")
    return table


def _columns(value: object) -> list[tuple[str, str]]:
    """A heading may have a comma in it."""
    pairs = [part.partition("=") for part in re.split(r",(?=\s*[\w-]+\s*=)", str(value))]
    if not all(heading.strip() for _, _, heading in pairs):
        raise ValueError("write COLUMN=HEADING, as in address=Register,divisor=Gain")
    return [(_role(role), heading.strip()) for role, _, heading in pairs]


def _types(value: object) -> list[tuple[str, str]]:
    pairs = [part.rpartition("=") for part in re.findall(r"(.+?=[^,]*),?", str(value))]
    if not pairs or not all(type_named(ours) for _, _, ours in pairs):
        raise ValueError("write THEIRS=TYPE with a type such as int16, uint32, float32 or text:8")
    return [(theirs, ours) for theirs, _, ours in pairs]


def add_base_option(parser: Parser) -> None:
    about = "what addresses count from: 0 as on the wire, 1, or 40001 for holding 0 and 30001 for input 0"
    parser.add_argument("--base", type=typed(_base), metavar="{0,1,40001}", help=about)


def add_sheet_options(parser: Parser) -> None:
    add_base_option(parser)
    for part in ("word", "byte"):
        about = f"big (the high {part} first, the default) or little; ABCD, CDAB, BADC or DCBA sets both"
        parser.add_argument(f"--{part}-order", metavar="ORDER", help=about)
    add = parser.add_argument_group("what a vendor's sheet leaves open").add_argument
    add("--sheet", help="the name or number of a workbook's sheet")
    add(
        "--columns",
        type=typed(_columns),
        action="extend",
        default=[],
        metavar="COLUMN=HEADING,...",
        help=f"such as address=Register,divisor=Gain; the columns are {', '.join(_ROLES)}",
    )
    add(
        "--table",
        type=typed(_table),
        dest="sheet_table",
        metavar="TABLE",
        help="for the rows that name no table",
    )
    add(
        "--types",
        type=typed(_types),
        action="extend",
        default=[],
        metavar="THEIRS=TYPE,...",
        help=f"such as 4=uint8,{EMPTY}=uint16",
    )
    add(
        "--limits", choices=["raw", "scaled"], help="whether min and max are raw values, or in the row's unit"
    )


def add_map_arguments(parser: Parser) -> None:
    parser.add_argument("map", metavar="FILE", help=SHEET)
    add_sheet_options(parser)
