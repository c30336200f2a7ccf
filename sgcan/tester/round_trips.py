"""The round-trip test: requests of every function and size, with each value verified where possible."""

import contextlib
import random
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from sgcan.signals.maps.tables import MAX_QUANTITY, READING, WRITING, Table, table_of
from sgcan.system.clock import monotonic
from sgcan.tester import identity, patterns, saved_values
from sgcan.tester.identity import Identity
from sgcan.tester.master import Master
from sgcan.tester.replies import MISMATCH, TransactionError
from sgcan.tester.results import Case, Results
from sgcan.tester.saved_values import SavedValues
from sgcan.tester.test_run import TestRun
from sgcan.wire.modbus import rtu
from sgcan.wire.modbus.mbap import THIS_DEVICE

_SINGLE_WRITES = 16  # Functions 5 and 6 use so many addresses, since each takes a request to restore.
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
    is_our_slave: bool = False  # As --against says. Otherwise function 43 tells.
    is_form_only: bool = False

    @property
    def written(self) -> list[Table]:
        return sorted({table_of(function) for function in self.functions if function in WRITING})


class RoundTripTest(TestRun):
    """Keeps a model of each table, so that every read is checked against all that was written."""

    def __init__(self, master: Master, plan: Plan) -> None:
        cases = [Case(unit, function) for unit in plan.units for function in plan.functions]
        super().__init__(master, Results(cases, is_form_only=plan.is_form_only), steps=plan.count)
        self._plan = plan
        self._known: dict[tuple[int, Table], dict[int, int]] = {}
        self._saved: dict[tuple[int, Table], SavedValues] = {}
        self._failures_in_a_row: Counter[int] = Counter()

    def _addresses(self, table: Table) -> range:
        """The addresses that the test uses in a table. One request must be able to read them all."""
        plan = self._plan
        return range(plan.address, plan.address + min(plan.span, self._master.limits.most(table)))

    async def _test(self, advance: Callable[[], object]) -> None:
        for unit in () if self._plan.is_form_only else self._plan.units:
            if not self.results.interrupted and await self._save(unit):
                await self._learn_inputs(unit)
        for case in self.results.cases:
            if case.function in WRITING and self._is_in_test(case) and not self.results.interrupted:
                await self._rehearse(case)
        await self._round_trips(advance)

    async def _save(self, unit: int) -> bool:
        """Save what will be overwritten. If that fails, the unit leaves the test."""
        for table in self._plan.written:
            addresses = self._addresses(table)
            what = f"preparing: unit {unit}, reading {table.describe(addresses)}"
            failed = partial(self.results.add_error, None, what)
            try:
                saved = await saved_values.save(self._master, unit, table, addresses, failed)
            except TransactionError as failure:
                failed(failure)
                self.results.prevent([unit], f"{what}: {failure}")
                return False
            self.results.saved.append(saved)
            self._saved[unit, table] = saved
            self._known[unit, table] = dict(zip(addresses, saved.values, strict=True))
        return True

    async def _learn_inputs(self, unit: int) -> None:
        """Only an `sgcan slave` has known inputs. They show faults that cancel on reading a write back."""
        plan, results = self._plan, self.results
        beside_written = {Table.DISCRETE if table.has_bits else Table.INPUT for table in plan.written}
        tables = beside_written | {table for table in map(table_of, plan.functions) if table.is_read_only}
        if not (tables or plan.is_our_slave):
            return
        with contextlib.suppress(TransactionError):  # A device need not have function 43.
            identify = partial(identity.identify, self._master.transact, unit)
            results.identities[unit] = await saved_values.with_retries(identify, lambda _: None, most=2)
        named = results.identities[unit].pattern_unit if unit in results.identities else None
        if named is None and not plan.is_our_slave:
            return
        meant = named if named is not None and unit in THIS_DEVICE else unit
        for table in sorted(tables or [Table.INPUT]):
            self._known[unit, table] = {
                n: patterns.input_value(table, meant, n) for n in self._addresses(table)
            }
            if table not in plan.functions:
                await self._check_inputs(unit, table)

    async def _check_inputs(self, unit: int, table: Table) -> None:
        """Read inputs that no case reads. A box that passes only the test's functions may refuse that."""
        addresses = self._addresses(table)
        failed = partial(self.results.add_error, None, f"preparing: unit {unit}, {table.describe(addresses)}")
        try:
            read = partial(self._master.read, unit, table, addresses.start, len(addresses))
            self._compare(Case(unit, table), addresses.start, await saved_values.with_retries(read, failed))
        except TransactionError as failure:
            if failure.code != rtu.ILLEGAL_FUNCTION or self._plan.is_our_slave:
                failed(failure)

    async def _rehearse(self, case: Case) -> None:
        """A function that cannot restore the old values leaves the test."""
        table, most = table_of(case.function), MAX_QUANTITY[case.function]
        addresses = self._addresses(table)
        requests = [addresses[at : at + most] for at in range(0, len(addresses), most)]
        if len(requests) > _SINGLE_WRITES:
            requests = random.Random(self._plan.seed).sample(requests, _SINGLE_WRITES)
        saved, what = self._saved[case.unit, table], f"unit {case.unit}, function {case.function}"
        failed = partial(self.results.add_error, case, what)
        try:
            await saved_values.rehearse(self._master, saved, case.function, requests, failed)
        except TransactionError as failure:
            failed(failure)
            case.prevented_by = str(failure)
            if saved.overwritten_by:
                self.results.prevent([case.unit], f"{what}: {failure}")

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
        addresses = self._addresses(table)
        most = min(MAX_QUANTITY[case.function], len(addresses))
        size = most if largest else rng.randint(1, most)
        address = addresses.start + rng.randint(0, len(addresses) - size)
        if case.function == 23:
            address = addresses.start  # It also reads the whole span.
        elif case.function in rtu.SINGLE_WRITES:
            address = rng.choice(self._saved[case.unit, table].requests[case.function]).start
        data = [rng.getrandbits(1 if table.has_bits else 16) for _ in range(size)]
        self._master.on_timing = partial(self.results.add_timing, case)
        case.round_trips += 1
        try:
            await self._transact(case, address, data)
            self._failures_in_a_row[case.unit] = 0
        except TransactionError as failure:
            self._failures_in_a_row[case.unit] += 1
            what = f"unit {case.unit}, function {case.function}, {size} from {address}"
            self.results.add_error(case, what, failure)
        case.seconds += monotonic() - began

    async def _transact(self, case: Case, address: int, data: list[int]) -> None:
        """Read as many values as `data` has, or write those and read them back."""
        master, unit, table = self._master, case.unit, table_of(case.function)
        known = self._known.setdefault((unit, table), {})
        if case.function in READING:
            self._compare(case, address, await master.read(unit, table, address, len(data)))
            return
        self._saved[unit, table].overwritten_by.add(case.function)
        # If the write fails, the unit may hold the old values or the new ones.
        for at in range(address, address + len(data)):
            known.pop(at, None)
        if case.function == 23:
            found = await master.exchange(unit, address, data, len(self._addresses(table)))
        else:
            await master.write(unit, case.function, address, data)
            found = await master.read(unit, table, address, len(data))
        known.update(enumerate(data, address))
        is_first = not case.verified
        self._compare(case, address, found)
        if is_first and self.results.identities.get(unit, Identity()).pattern_unit is not None:
            await self._check_arrival(case, address, data)

    async def _check_arrival(self, case: Case, address: int, data: list[int]) -> None:
        """Ask our slave what it has received. A box may change only the tables that can be written."""
        self._master.on_timing = lambda _: None
        told = await identity.last_write(self._master.transact, case.unit)
        arrived_at, *values = told or [address]
        if arrived_at != address:
            shift = f"the addresses are shifted by {arrived_at - address:+}"
            raise TransactionError(MISMATCH, f"the write arrived at address {arrived_at}; {shift}")
        if not values or values != data[: len(values)]:
            fault = patterns.fault_in(table_of(case.function), data[: len(values)], values)
            wrong = f"the write arrived as {values[:4]}, not {data[:4]}"
            raise TransactionError(MISMATCH, f"{wrong}; {fault}" if fault else wrong)

    def _compare(self, case: Case, address: int, found: list[int]) -> None:
        table = table_of(case.function)
        known = self._known[case.unit, table]
        right = [known.get(at, value) for at, value in enumerate(found, address)]
        for at, value in enumerate(found, address):
            if known.get(at, value) != value:
                fault = patterns.fault_in(table, right, found)
                wrong = f"address {at} reads as {value}, not {known[at]}"
                raise TransactionError(MISMATCH, f"{wrong}; {fault}" if fault else wrong)
            case.verified += at in known
