"""The four tables of a Modbus device, and the functions that read and write them."""

from enum import IntEnum

from sgcan.wire.modbus.rtu import ADDRESSES

READING = (1, 2, 3, 4)
WRITING = (5, 6, 15, 16, 23)
MAX_QUANTITY = {1: 2000, 2: 2000, 3: 125, 4: 125, 5: 1, 6: 1, 15: 1968, 16: 123, 23: 121}


class Table(IntEnum):
    """A table's value is the function code that reads it. It prints as its name on the command line."""

    COILS = 1
    DISCRETE = 2
    HOLDING = 3
    INPUT = 4

    def __str__(self) -> str:
        return self.name.lower()

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)

    @property
    def has_bits(self) -> bool:
        return self in (Table.COILS, Table.DISCRETE)

    @property
    def writers(self) -> tuple[int, int]:
        """For coils and holding registers: the function codes of Write Single and Write Multiple."""
        return (5, 15) if self.has_bits else (6, 16)


def table_of(function: int) -> Table:
    """The table that a function reads or writes."""
    if function in READING:
        return Table(function)
    return Table.COILS if function in Table.COILS.writers else Table.HOLDING


# The first digit of a reference such as 40001, by which many manuals name a table.
_REFERENCE_DIGITS = {"1": Table.DISCRETE, "3": Table.INPUT, "4": Table.HOLDING}


def as_reference(number: int) -> tuple[Table, int] | None:
    """The table and address that a number such as 40001 or 400001 stands for in a device's manual."""
    digits = str(number)
    if len(digits) in (5, 6) and digits[0] in _REFERENCE_DIGITS and 0 < int(digits[1:]) <= ADDRESSES:
        return _REFERENCE_DIGITS[digits[0]], int(digits[1:]) - 1
    return None


def reference_hint(number: int) -> str:
    """A hint on how to write a number such as 40001 as a table and an address. Empty for other numbers."""
    if (reference := as_reference(number)) is None:
        return ""
    table, address = reference
    return f"addresses count from 0, as on the wire, so a manual's {number} is `{table} {address}`"
