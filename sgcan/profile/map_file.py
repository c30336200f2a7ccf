"""Opens a register map's file."""

import os

from sgcan.signals.maps import spreadsheet
from sgcan.signals.maps.register_map import MapError, RegisterMap, parse
from sgcan.wire.modbus.type_names import HIGH_FIRST, Orders


def load(path: str | os.PathLike[str], orders: Orders = HIGH_FIRST) -> RegisterMap:
    """`orders` applies to the rows that give no word or byte order. Raises MapError."""
    try:
        with open(path, "rb") as file:
            return parse(file.read(spreadsheet.MAX_BYTES + 1), str(path), orders)
    except OSError as error:
        raise MapError(f"{path}: cannot be read ({error.strerror})") from None
