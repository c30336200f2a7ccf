"""The round-trip test: requests of every function and size, with each value verified where possible."""

import contextlib
import random
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from sgcan.signals.maps.tables import MAX_QUANTITY, READING, WRITING, Table, table_of
from sgcan.system.clock import monotonic
from sgcan.tester import saved_values
from sgcan.tester.master import Master
from sgcan.tester.replies import MISMATCH, TransactionError
from sgcan.tester.results import Case, Results
from sgcan.tester.slave import discrete_input, input_register

_GIVE_UP_AFTER = 20  # A unit leaves the test after this many failures in a row.


@dataclass
class Plan:
    """Which units and functions a test uses, and how many round trips it makes."""

    units: Sequence[int]
    functions: Sequence[int]
    count: int
    address: int = 0
    span: int = 2000  # How many coils or registers from `address` may be used.
    seed: int = 0

    def addresses(self, table: Table) -> range:
        """The addresses that the test uses in a table. One request must be able to read them all."""
        return range(self.address, self.address + min(self.span, MAX_QUANTITY[table]))


class RoundTripTest:
    """Keeps a model of each table, so that every read is checked against all that was written."""

    def __init__(self, master: Master, plan: Plan) -> None:
        self._master, self._plan = master, plan
        self.results = Results([Case(unit, function) for unit in plan.units for function in plan.functions])
        self._known: dict[tuple[int, Table], dict[int, int]] = {}
        self._failures_in_a_row: Counter[int] = Counter()

    def interrupt(self) -> None:
        """Have `run` end after the current round trip, and restore the old values."""
        self.results.interrupted = True

    def prevent(self, units: Sequence[int], why: str) -> None:
        """Note that these units cannot be tested."""
        for case in self.results.cases:
            if case.unit in units:
                case.prevented_by = why

    async def run(self, advance: Callable[[], object] = lambda: None) -> Results:
        """Run the test. However it ends, it tries to restore the values that it has overwritten."""
        began = monotonic()
        try:
            for unit in self._plan.units:
                if not self.results.interrupted:
                    await self._prepare(unit)
            await self._round_trips(advance)
        finally:
            self.results.seconds = monotonic() - began
            self._master.on_timing = lambda _: None
            await self._restore()
        return self.results

    def _count_outside_cases(self, what: str, failure: TransactionError) -> None:
        self.results.errors.add(what, failure)
        self.results.errors_outside_cases.add(what, failure)

    async def _prepare(self, unit: int) -> None:
        """Save what will be overwritten, and learn what the unit holds."""
        plan = self._plan
        for table in sorted({table_of(function) for function in plan.functions if function in WRITING}):
            addresses = plan.addresses(table)
            what = f"preparing: unit {unit}, reading {table} {addresses[0]} to {addresses[-1]}"
            try:
                failed = partial(self._count_outside_cases, what)
                saved = await saved_values.save(self._master, unit, table, addresses, failed)
            except TransactionError as failure:
                self.prevent([unit], f"{what}: {failure}")
                return
            self.results.saved.append(saved)
            self._known[unit, table] = dict(zip(addresses, saved.values, strict=True))
        if {2, 4} & set(plan.functions) and await self._is_our_slave(unit):
            for table, pattern in ((Table.DISCRETE, discrete_input), (Table.INPUT, input_register)):
                self._known[unit, table] = {n: int(pattern(unit, n)) for n in plan.addresses(table)}

    async def _is_our_slave(self, unit: int) -> bool:
        """Whether the unit is an `sgcan slave`. Only then are its inputs' values known."""
        try:
            read = partial(self._master.read, unit, Table.INPUT, address=0, count=4)
            found = await saved_values.with_retries(read, failed=lambda _: None)
        except TransactionError:
            return False
        return sum(value == input_register(unit, n) for n, value in enumerate(found)) >= 3

    async def _round_trips(self, advance: Callable[[], object]) -> None:
        """Run the remaining cases one after another, in rounds. Every fourth round uses the largest size."""
        plan, cases = self._plan, self.results.cases
        rng, done, round_number = random.Random(plan.seed), 0, 0
        while cases := [case for case in cases if self._is_in_test(case)]:
            for case in filter(self._is_in_test, cases):
                if done == plan.count or self.results.interrupted:
                    return
                await self._round_trip(case, rng, largest=round_number % 4 == 0)
                done += 1
                advance()
            round_number += 1

    def _is_in_test(self, case: Case) -> bool:
        return not case.prevented_by and self._failures_in_a_row[case.unit] < _GIVE_UP_AFTER

    async def _round_trip(self, case: Case, rng: random.Random, largest: bool) -> None:
        table, began = table_of(case.function), monotonic()
        addresses = self._plan.addresses(table)
        most = min(MAX_QUANTITY[case.function], len(addresses))
        size = most if largest else rng.randint(1, most)
        address = addresses.start + rng.randint(0, len(addresses) - size)
        if case.function == 23:
            address = addresses.start  # It also reads the whole span.
        data = [rng.getrandbits(1 if table.has_bits else 16) for _ in range(size)]
        self._master.on_timing = partial(self.results.add_timing, case)
        case.round_trips += 1
        try:
            await self._transact(case, address, data)
            self._failures_in_a_row[case.unit] = 0
        except TransactionError as failure:
            self._failures_in_a_row[case.unit] += 1
            for errors in (case.errors, self.results.errors):
                errors.add(f"unit {case.unit}, function {case.function}, {size} from {address}", failure)
        case.seconds += monotonic() - began

    async def _transact(self, case: Case, address: int, data: list[int]) -> None:
        """Read as many values as `data` has, or write those and read them back."""
        master, unit, table = self._master, case.unit, table_of(case.function)
        known = self._known.setdefault((unit, table), {})
        if case.function in READING:
            _compare(case, known, address, await master.read(unit, table, address, len(data)))
            return
        for saved in self.results.saved:
            saved.overwritten |= (saved.unit, saved.table) == (unit, table)
        # If the write fails, the unit may hold the old values or the new ones.
        for at in range(address, address + len(data)):
            known.pop(at, None)
        if case.function == 23:
            found = await master.exchange(unit, address, data, len(self._plan.addresses(table)))
        else:
            await master.write(unit, case.function, address, data)
            found = await master.read(unit, table, address, len(data))
        known.update(enumerate(data, address))
        _compare(case, known, address, found)

    async def _restore(self) -> None:
        """Restore every table. Retry failed ones while others succeed, which shows a working link."""
        while pending := self.results.not_restored:
            for saved in pending:
                failed = partial(self._count_outside_cases, f"restoring: unit {saved.unit}, {saved.table}")
                with contextlib.suppress(TransactionError):
                    await saved_values.restore(self._master, saved, self._plan.functions, failed)
            if self.results.not_restored == pending:
                return


def _compare(case: Case, known: dict[int, int], address: int, found: list[int]) -> None:
    for at, value in enumerate(found, address):
        if at in known:
            if known[at] != value:
                raise TransactionError(MISMATCH, f"address {at} reads as {value}, not {known[at]}")
            case.verified += 1
