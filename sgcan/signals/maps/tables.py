"""The four tables of a Modbus device, the functions that read and write them, and their numbering."""

import re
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
    def is_read_only(self) -> bool:
        return self in (Table.DISCRETE, Table.INPUT)

    def describe(self, addresses: range) -> str:
        """Such as holding 16 to 19."""
        return f"{self} {addresses[0]}" + (f" to {addresses[-1]}" if addresses[1:] else "")

    @property
    def writers(self) -> tuple[int, int]:
        """For coils and holding registers: the function codes of Write Single and Write Multiple."""
        return (5, 15) if self.has_bits else (6, 16)


def table_of(function: int) -> Table:
    """The table that a function reads or writes."""
    if function in READING:
        return Table(function)
    return Table.COILS if function in Table.COILS.writers else Table.HOLDING


# A manual's reference, such as 40001 or 400001, names the table by its first digit and counts from 1.
REFERENCES = 40001  # The `base` that stands for that numbering.
_FIRST_DIGITS = {"0": Table.COILS, "1": Table.DISCRETE, "3": Table.INPUT, "4": Table.HOLDING}


def as_reference(written: str) -> tuple[Table, int] | None:
    """The table and address that a number stands for, if it is a reference."""
    if re.fullmatch(r"[0134][0-9]{4,5}", written) and 0 < int(written[1:]) <= ADDRESSES:
        return _FIRST_DIGITS[written[0]], int(written[1:]) - 1
    return None


def needs_base(written: str, table: Table | None) -> bool:
    """Whether a number may be a reference. Manuals mix up the two tables of registers, and those of bits."""
    reference = as_reference(written)
    return reference is not None and (table is None or table.has_bits == reference[0].has_bits)


def base_choices(written: str, table: Table | None) -> tuple[str, list[str]]:
    """For a number that needs a base: what it could mean, and the options that say so."""
    meant, address = as_reference(written) or (None, 0)
    bases = [0] * (int(written) < ADDRESSES) + [REFERENCES] * (table in (None, meant))
    doubt = f"{written} could be an address on the wire, or a manual's name for {meant} {address}"
    return doubt, [f"--base {base}" for base in bases or [REFERENCES]]


def locate(number: int, written: str, table: Table, base: int | None) -> int:
    """The address on the wire for a number that counts from `base`. Raises ValueError."""
    if base is None and needs_base(written, table):
        doubt, choices = base_choices(written, table)
        raise ValueError(f"{doubt}; add {' or '.join(choices)}")
    address = number - (base or 0)
    if base == REFERENCES:
        meant, address = as_reference(str(number)) or (None, address)
        if table is Table.COILS and number < ADDRESSES and meant is None:  # It has lost its leading zeros.
            meant, address = table, number - 1
        elif meant is None and 50_000 <= number < 100_000:  # Some count on from 49999.
            meant = Table.HOLDING
        if meant is not table:
            raise ValueError(f"with --base {REFERENCES}, {written} is not in the table {table}")
    if not 0 <= address < ADDRESSES:
        raise ValueError(f"{written} would be address {address}, and those are 0 to {ADDRESSES - 1}")
    return address
