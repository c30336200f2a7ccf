"""The round-trip test: every function at every size, each value verified."""

import random
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from sgcan.tester import stock_slave as slave
from sgcan.tester.blocking_master import MAX_QUANTITY, Master, TransactionError

READING = (1, 2, 3, 4)
WRITING = (5, 6, 15, 16, 23)
_TABLE = {1: 1, 5: 1, 15: 1, 3: 3, 6: 3, 16: 3, 23: 3, 2: 2, 4: 4}  # Named by the function that reads it.
_GIVE_UP_AFTER = 20  # Failures in a row.


@dataclass
class Plan:
    """Which units and functions a test uses, and how many round trips it makes."""

    units: Sequence[int]
    functions: Sequence[int]
    count: int
    address: int = 0
    span: int = 2000  # How many coils or registers from `address` may be used.
    seed: int = 0


@dataclass
class RoundTripTest:
    """Keeps a model of each table, so that every read is checked against all that was written."""

    master: Master
    plan: Plan
    done: Counter[int] = field(default_factory=Counter)
    errors: Counter[str] = field(default_factory=Counter)
    first_errors: list[str] = field(default_factory=list)
    verified: int = 0
    _known: dict[tuple[int, int], dict[int, int]] = field(default_factory=dict)
    _before: dict[tuple[int, int], list[int]] = field(default_factory=dict)

    def run(self, advance: Callable[[], object] = lambda: None) -> dict[str, Any]:
        plan, began = self.plan, time.monotonic()
        chance = random.Random(plan.seed)
        try:
            if self._attempt("preparing", self._prepare):
                self.master.latencies.clear()
                self._round_trips(chance, advance)
            latencies, seconds = sorted(self.master.latencies), time.monotonic() - began
        finally:
            self._attempt("restoring", self._restore)
        marks = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "max": 1.0}
        return {
            "round_trips": self.done.total(),
            "by_function": {str(function): count for function, count in sorted(self.done.items())},
            "values_verified": self.verified,
            "errors": self.errors.total(),
            "errors_by_kind": dict(self.errors),
            "first_errors": self.first_errors,
            "seconds": round(seconds, 3),
            "latency_ms": {
                name: round(latencies[round(share * (len(latencies) - 1))] * 1000, 3)
                for name, share in marks.items()
                if latencies
            },
        }

    def _round_trips(self, chance: random.Random, advance: Callable[[], object]) -> None:
        plan, in_a_row = self.plan, 0
        for number in range(plan.count):
            unit, function = chance.choice(plan.units), plan.functions[number % len(plan.functions)]
            span = self._span(_TABLE[function])
            most = min(MAX_QUANTITY[function], span)
            size = most if number // len(plan.functions) % 4 == 0 else chance.randint(1, most)
            address = plan.address + chance.randint(0, span - size)
            if function == 23:
                address = plan.address  # It also reads the whole span.
            data = [chance.getrandbits(1 if _TABLE[function] == 1 else 16) for _ in range(size)]
            self.done[function] += 1
            what = f"unit {unit}, function {function}, {size} from {address}"
            in_a_row = 0 if self._attempt(what, self._one, unit, function, address, data) else in_a_row + 1
            advance()
            if in_a_row >= _GIVE_UP_AFTER:
                break

    def _attempt(self, what: str, step: Callable[..., None], *args: Any) -> bool:
        try:
            step(*args)
        except TransactionError as failure:
            self.errors[failure.kind] += 1
            self.first_errors = [*self.first_errors, f"{what}: {failure}"][:5]
            return False
        return True

    def _span(self, table: int) -> int:
        return min(self.plan.span, MAX_QUANTITY[table])

    def _prepare(self) -> None:
        start = self.plan.address
        written = {_TABLE[function] for function in self.plan.functions if function in WRITING}
        for unit in self.plan.units:
            for table in written:
                self._before[unit, table] = before = self.master.read(unit, table, start, self._span(table))
                self._known[unit, table] = dict(enumerate(before, start))
            if self._is_our_slave(unit):
                places = range(start, start + self.plan.span)
                self._known[unit, 2] = {n: int(slave.discrete_input(unit, n)) for n in places}
                self._known[unit, 4] = {n: slave.input_register(unit, n) for n in places}

    def _is_our_slave(self, unit: int) -> bool:
        """Whether the unit is an `sgcan slave`. Only then are its inputs' values known."""
        reads_inputs = {2, 4} & set(self.plan.functions)
        try:
            found = self.master.read(unit, function=4, address=0, count=4) if reads_inputs else []
        except TransactionError:
            return False
        return sum(value == slave.input_register(unit, n) for n, value in enumerate(found)) >= 3

    def _one(self, unit: int, function: int, address: int, data: list[int]) -> None:
        table = _TABLE[function]
        known = self._known.setdefault((unit, table), {})
        if function in READING:
            self._compare(known, address, self.master.read(unit, function, address, len(data)))
            return
        for place in range(address, address + len(data)):  # Until the write is confirmed, either may hold.
            known.pop(place, None)
        if function == 23:
            found = self.master.exchange(unit, address, data, self._span(3))
        else:
            self.master.write(unit, function, address, data)
            found = self.master.read(unit, table, address, len(data))
        known.update(enumerate(data, address))
        if len(found) < len(data):
            raise TransactionError("mismatch", f"only {len(found)} values came back")
        self._compare(known, address, found)

    def _compare(self, known: dict[int, int], address: int, found: list[int]) -> None:
        for place, value in enumerate(found, address):
            if place in known:
                if known[place] != value:
                    raise TransactionError("mismatch", f"address {place} holds {value}, not {known[place]}")
                self.verified += 1

    def _restore(self) -> None:
        """Write back what the coils and registers held before the test."""
        for (unit, table), before in self._before.items():
            single, many = (5, 15) if table == 1 else (6, 16)
            function = many if many in self.plan.functions or single not in self.plan.functions else single
            for at in range(0, len(before), MAX_QUANTITY[function]):
                self.master.write(
                    unit, function, self.plan.address + at, before[at : at + MAX_QUANTITY[function]]
                )
