"""What a round-trip test has found, for the terminal, JSON and the report files."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from sgcan.signals.maps.tables import READING, WRITING, table_of
from sgcan.system.text import counted
from sgcan.tester.latencies import Latencies
from sgcan.tester.master import Timing
from sgcan.tester.replies import TransactionError
from sgcan.tester.saved_values import SavedValues

_FIRST_ERRORS = 5


@dataclass
class Errors:
    """Counts failures by kind, and keeps the text of the first few."""

    by_kind: Counter[str] = field(default_factory=Counter)
    first: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return self.by_kind.total()

    def add(self, what: str, failure: TransactionError) -> None:
        self.by_kind[failure.kind] += 1
        self.first = [*self.first, f"{what}: {failure}"][:_FIRST_ERRORS]


@dataclass
class Case:
    """One function on one unit."""

    unit: int
    function: int
    round_trips: int = 0
    verified: int = 0  # How many values were compared, and were right.
    seconds: float = 0.0
    errors: Errors = field(default_factory=Errors)
    latencies: Latencies = field(default_factory=Latencies)
    prevented_by: str = ""  # The earlier failure that kept it from running, if any.

    @property
    def is_unchecked(self) -> bool:
        """Whether it ran with no error, but also with no value to compare."""
        return bool(self.round_trips) and not (self.verified or self.errors)


@dataclass
class Results:
    """The results of a whole test. They are filled in as it runs, so an interrupted test has them too."""

    cases: list[Case]
    started: datetime = field(default_factory=lambda: datetime.now().astimezone())
    seconds: float = 0.0
    errors: Errors = field(default_factory=Errors)  # Inside and outside the cases.
    errors_outside_cases: Errors = field(default_factory=Errors)  # While saving and restoring.
    latencies: Latencies = field(default_factory=Latencies)
    by_size: defaultdict[tuple[int, int], Latencies] = field(  # By function and `Timing.size`.
        default_factory=lambda: defaultdict(Latencies)
    )
    saved: list[SavedValues] = field(default_factory=list)
    interrupted: bool = False

    @property
    def round_trips(self) -> int:
        return sum(case.round_trips for case in self.cases)

    @property
    def verified(self) -> int:
        return sum(case.verified for case in self.cases)

    @property
    def not_restored(self) -> list[SavedValues]:
        return [saved for saved in self.saved if saved.overwritten]

    def add_timing(self, case: Case, timing: Timing) -> None:
        self.latencies.add(timing.seconds)
        self.by_size[timing.function, timing.size].add(timing.seconds)
        if timing.function == case.function:  # Leave out the read that verifies a write.
            case.latencies.add(timing.seconds)

    @property
    def passed(self) -> bool:
        """Whether every case ran with no error, and at least one value was verified."""
        all_ran = all(case.round_trips for case in self.cases)
        return all_ran and bool(self.verified) and not (self.errors or self.interrupted)

    @property
    def verdict(self) -> str:
        """The result in one sentence."""
        if self.passed:
            return f"Passed, with {counted(self.verified, 'value')} verified."
        if self.errors:
            return f"FAILED, with {counted(len(self.errors), 'error')}."
        if self.interrupted:
            return "Interrupted, with no error until then."
        if not self.verified:
            return "No errors, but values were NOT checked: only that each reply had the right form."
        left_out, total = sum(not case.round_trips for case in self.cases), len(self.cases)
        return f"No errors, but {left_out} of {total} cases were NOT run: that takes --count {total}."

    @property
    def unchecked_note(self) -> str:
        """Which values were not checked, and how to have them checked. Empty if all were."""
        functions = sorted({case.function for case in self.cases if case.is_unchecked})
        if not functions:
            return ""
        written = {table_of(case.function) for case in self.cases if case.function in WRITING}
        ways = []
        if any(function in functions and table_of(function) not in written for function in (1, 3)):
            ways.append("add --write, which overwrites coils and holding registers and then restores them")
        if {2, 4} & set(functions):
            ways.append("test against `sgcan slave`, whose inputs are known")
        listed = f"function{'s' if len(functions) > 1 else ''} {', '.join(map(str, functions))}"
        remedy = (
            f" To have them checked, {', or '.join(ways)}." if ways and set(functions) <= set(READING) else ""
        )
        return f"Values were not checked for {listed}.{remedy}"

    def as_json(self) -> dict[str, Any]:
        by_function: Counter[int] = Counter()
        for case in self.cases:
            by_function[case.function] += case.round_trips
        return {
            "round_trips": self.round_trips,
            "by_function": {str(function): count for function, count in sorted(by_function.items()) if count},
            "values_verified": self.verified,
            "errors": len(self.errors),
            "errors_by_kind": dict(self.errors.by_kind),
            "first_errors": self.errors.first,
            "seconds": round(self.seconds, 3),
            "latency_ms": self.latencies.summary(),
            "verdict": f"{self.verdict} {self.unchecked_note}".strip(),
            "interrupted": self.interrupted,
            "not_restored": [
                {"unit": old.unit, "table": str(old.table), "address": old.address, "values": old.values}
                for old in self.not_restored
            ],
        }
