"""What a user can say about a sheet that the sheet itself does not."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

from sgcan.signals.maps.tables import Table
from sgcan.wire.modbus.type_names import HIGH_FIRST, Orders

IGNORE = "ignore"  # In `columns`, for a heading that means nothing to us.
HEX_ADDRESS = "hex_address"  # And for addresses that are hex with no 0x.
EMPTY = "empty"  # In `types`, for a row with no type.


class MapOptions(NamedTuple):
    """The command line's options of these names."""

    sheet: str | None = None
    columns: Sequence[tuple[str, str]] = ()  # A column of ours, and the sheet's heading or number for it.
    types: Sequence[tuple[str, str]] = ()  # The sheet's name for a type, and ours.
    table: Table | None = None
    base: int | None = None
    limits: str | None = None  # Whether they are "raw" or "scaled".
    orders: Orders = HIGH_FIRST


def option(name: str, value: str) -> str:
    """As it is typed in a shell, on one line."""
    value = " ".join(value.split())
    return f"--{name}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"
