"""Saves the values that `test --write` will overwrite, and restores them. Unlike the test, this retries."""

import statistics
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from sgcan.signals.maps.tables import MAX_QUANTITY, Table
from sgcan.tester.master import Master
from sgcan.tester.replies import MISMATCH, TransactionError

T = TypeVar("T")
_ATTEMPTS = 5
_SILENT_ATTEMPTS = 3  # Fewer, since each costs a timeout.
_PERMANENT_EXCEPTIONS = (1, 2, 3)  # Illegal function, address and value: a retry would get the same.


async def with_retries(step: Callable[[], Awaitable[T]], failed: Callable[[TransactionError], None]) -> T:
    """Try `step` until it works, a few times. Every failure goes to `failed`, and the last is raised."""
    attempts = silences = 0
    while True:
        try:
            return await step()
        except TransactionError as failure:
            failed(failure)
            attempts, silences = attempts + 1, silences + 1 if failure.is_silence else 0
            if attempts == _ATTEMPTS or silences == _SILENT_ATTEMPTS or failure.code in _PERMANENT_EXCEPTIONS:
                raise


@dataclass
class SavedValues:
    """What some coils or holding registers of one unit held before the test."""

    unit: int
    table: Table
    address: int
    values: list[int]
    overwritten: bool = False  # Whether a write has been sent since, confirmed or not.

    def write_commands(self) -> list[str]:
        """The arguments of `sgcan master` that write them, in as many commands as that takes."""
        most, words = MAX_QUANTITY[self.table.writers[1]], list(map(str, self.values))
        return [
            f"write {self.table} {self.address + at} {' '.join(words[at : at + most])} --unit {self.unit}"
            for at in range(0, len(words), most)
        ]


async def save(
    master: Master, unit: int, table: Table, addresses: range, failed: Callable[[TransactionError], None]
) -> SavedValues:
    """Read the values twice, or three times if they differ, so that one wrong reply is never written back."""
    read = partial(master.read, unit, table, addresses.start, len(addresses))
    readings = [await with_retries(read, failed), await with_retries(read, failed)]
    if readings[0] != readings[1]:
        readings.append(await with_retries(read, failed))
    values = [statistics.mode(reversed(seen)) for seen in zip(*readings, strict=True)]  # A tie: the latest.
    return SavedValues(unit, table, addresses.start, values)


async def restore(
    master: Master,
    saved: SavedValues,
    functions: Collection[int],
    failed: Callable[[TransactionError], None],
) -> None:
    """Write the values back, with one of the test's `functions` if possible, and verify them.

    Raises TransactionError, after writing as many as it can.
    """
    single, many = saved.table.writers
    function = single if single in functions and many not in functions else many
    for at in range(0, len(saved.values), MAX_QUANTITY[function]):
        values = saved.values[at : at + MAX_QUANTITY[function]]
        try:
            write = partial(master.write, saved.unit, function, saved.address + at, values)
            await with_retries(write, failed)
        except TransactionError as failure:
            if failure.is_silence:
                raise

    async def compare() -> None:
        found = await master.read(saved.unit, saved.table, saved.address, len(saved.values))
        for address, (value, old) in enumerate(zip(found, saved.values, strict=True), saved.address):
            if value != old:
                raise TransactionError(MISMATCH, f"address {address} reads as {value}, not {old}")

    await with_retries(compare, failed)
    saved.overwritten = False
