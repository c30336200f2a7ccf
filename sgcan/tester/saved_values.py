"""Saves the values that `test --write` will overwrite, and restores them. Unlike the test, this retries.

A function may change a value only after it has written the old one back. The same requests then restore it.
"""

import statistics
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from sgcan.signals.maps.tables import Table, needs_base
from sgcan.tester.master import Master
from sgcan.tester.replies import MISMATCH, TransactionError

T = TypeVar("T")
Failed = Callable[[TransactionError], None]
_ATTEMPTS = 5
_SILENT_ATTEMPTS = 3  # Fewer, since each costs a timeout.


async def with_retries(step: Callable[[], Awaitable[T]], failed: Failed, most: int = _ATTEMPTS) -> T:
    """Try `step` until it works, a few times. The last failure is raised, and the others go to `failed`."""
    attempts = silences = 0
    while True:
        try:
            return await step()
        except TransactionError as failure:
            attempts, silences = attempts + 1, silences + 1 if failure.is_silence else 0
            if attempts == most or silences == _SILENT_ATTEMPTS or failure.is_refusal:
                raise
            failed(failure)


@dataclass
class SavedValues:
    """What some coils or holding registers of one unit held before the test."""

    unit: int
    table: Table
    address: int
    values: list[int]
    requests: dict[int, Sequence[range]] = field(default_factory=dict)  # By function: those that restore.
    overwritten_by: set[int] = field(default_factory=set)  # Functions that have sent other values since.
    changed: list[int] = field(default_factory=list)  # The addresses that differed when they were last read.

    def at(self, addresses: range) -> list[int]:
        return self.values[addresses.start - self.address : addresses.stop - self.address]

    def restoring_requests(self) -> list[tuple[int, range]]:
        """The function and the addresses of each, with the longest first."""
        requests = [
            (function, each) for function in sorted(self.overwritten_by) for each in self.requests[function]
        ]
        return sorted(requests, key=lambda request: -len(request[1]))

    def write_commands(self) -> list[str]:
        """The arguments of `sgcan master` that restore them, in as many commands as that takes."""
        commands, covered = [], set[int]()
        requests = self.restoring_requests()
        strays = [(requests[-1][0], range(address, address + 1)) for address in self.changed if requests]
        for function, addresses in requests + strays:
            if not covered.issuperset(addresses):
                covered.update(addresses)
                words = " ".join(map(str, [self.table, addresses.start, *self.at(addresses)]))
                is_usual = function == self.table.writers[len(addresses) > 1]
                options = "" if is_usual else f" --function {function}"
                options += " --base 0" if needs_base(str(addresses.start), self.table) else ""
                commands.append(f"write {words} --unit {self.unit}{options}")
        return commands


async def save(master: Master, unit: int, table: Table, addresses: range, failed: Failed) -> SavedValues:
    """Read the values twice, or three times if they differ, so that one wrong reply is never written back."""
    read = partial(master.read, unit, table, addresses.start, len(addresses))
    readings = [await with_retries(read, failed), await with_retries(read, failed)]
    if readings[0] != readings[1]:
        readings.append(await with_retries(read, failed))
    by_address = dict(zip(addresses, zip(*readings, strict=True), strict=True))
    for address, seen in by_address.items():
        if len(set(seen)) > 2:
            raise TransactionError(MISMATCH, f"address {address} keeps changing, so it cannot be restored")
    return SavedValues(unit, table, addresses.start, list(map(statistics.mode, by_address.values())))


async def rehearse(
    master: Master, saved: SavedValues, function: int, requests: Sequence[range], failed: Failed
) -> None:
    """Show that these requests can restore the values, by writing them unchanged. Raises TransactionError."""
    for count, addresses in enumerate(requests, 1):
        try:
            await _write_back(master, saved, function, addresses, failed)
        except TransactionError as failure:
            what = f"{saved.table.describe(addresses)} could not be restored, so nothing was changed"
            raise TransactionError(
                failure.kind, f"{failure.detail}; {what}".lstrip("; "), failure.code
            ) from None
        saved.requests[function] = requests[:count]
        try:
            if count in (1, len(requests)):  # A write may not arrive as it was sent, so look early.
                await with_retries(partial(_compare, master, saved), failed)
        except TransactionError:
            saved.overwritten_by.add(function)
            raise


async def restore(master: Master, saved: SavedValues, failed: Failed) -> None:
    """Write the values back, and verify them. Raises TransactionError, after writing as many as it can."""
    for function, addresses in saved.restoring_requests():
        try:
            await _write_back(master, saved, function, addresses, failed)
        except TransactionError as failure:
            if failure.is_silence:
                raise
            failed(failure)
    await with_retries(partial(_compare, master, saved), failed)
    saved.overwritten_by.clear()


async def _write_back(
    master: Master, saved: SavedValues, function: int, addresses: range, failed: Failed
) -> None:
    await with_retries(
        partial(master.write, saved.unit, function, addresses.start, saved.at(addresses)), failed
    )


async def _compare(master: Master, saved: SavedValues) -> None:
    found = await master.read(saved.unit, saved.table, saved.address, len(saved.values))
    pairs = dict(enumerate(zip(found, saved.values, strict=True), saved.address))
    saved.changed = [address for address, (value, old) in pairs.items() if value != old]
    if saved.changed:
        value, old = pairs[saved.changed[0]]
        raise TransactionError(MISMATCH, f"address {saved.changed[0]} reads as {value}, not {old}")
