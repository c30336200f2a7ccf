"""What a test has found, for the terminal, JSON and the report files."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from sgcan.signals.maps.points import Point
from sgcan.signals.maps.tables import READING, WRITING, table_of
from sgcan.system.text import counted
from sgcan.tester.identity import Identity
from sgcan.tester.latencies import Latencies
from sgcan.tester.master import Timing
from sgcan.tester.replies import TransactionError
from sgcan.tester.saved_values import SavedValues
from sgcan.wire.modbus.datatypes import Value
from sgcan.wire.words import as_ranges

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
    """One function on one unit, or one row of its register map."""

    unit: int
    function: int
    point: Point | None = None
    round_trips: int = 0
    verified: int = 0  # How many values were compared, and were right.
    seconds: float = 0.0
    errors: Errors = field(default_factory=Errors)
    latencies: Latencies = field(default_factory=Latencies)
    prevented_by: str = ""  # The earlier failure that kept it from running, if any.
    found: Value | None = None  # What a row read as.
    written: Value | None = None  # What was written to a row, and then read back.
    remark: str = ""  # Why a row was not checked.

    @property
    def why_skipped(self) -> str:
        """The remark of a row that has neither passed nor failed."""
        return "" if self.verified or self.errors else self.remark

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
    errors_outside_cases: Errors = field(default_factory=Errors)  # While preparing and restoring.
    latencies: Latencies = field(default_factory=Latencies)
    by_size: defaultdict[tuple[int, int], Latencies] = field(  # By function and `Timing.size`.
        default_factory=lambda: defaultdict(Latencies)
    )
    saved: list[SavedValues] = field(default_factory=list)
    identities: dict[int, Identity] = field(default_factory=dict)  # By unit, for those that have one.
    interrupted: bool = False
    is_form_only: bool = False

    @property
    def round_trips(self) -> int:
        return sum(case.round_trips for case in self.cases)

    @property
    def verified(self) -> int:
        return sum(case.verified for case in self.cases)

    @property
    def not_restored(self) -> list[SavedValues]:
        return [saved for saved in self.saved if saved.overwritten_by]

    def add_error(self, case: Case | None, what: str, failure: TransactionError) -> None:
        for errors in (self.errors, case.errors if case else self.errors_outside_cases):
            errors.add(what, failure)

    def prevent(self, units: Collection[int], why: str) -> None:
        """Note that these units cannot be tested."""
        for case in self.cases:
            if case.unit in units:
                case.prevented_by = why

    def add_timing(self, case: Case, timing: Timing) -> None:
        self.latencies.add(timing.seconds)
        self.by_size[timing.function, timing.size].add(timing.seconds)
        if timing.function == case.function:  # Leave out the read that verifies a write.
            case.latencies.add(timing.seconds)

    @property
    def unproven(self) -> str:
        """Why a test that ended with no error has still not shown what it should. Empty if it has."""
        if self.errors or self.interrupted:
            return ""
        if left_out := sum(not (case.round_trips or case.point) for case in self.cases):
            return f"{left_out} of {len(self.cases)} cases were NOT run: that takes --count {len(self.cases)}"
        units = {case.unit for case in self.cases} - {case.unit for case in self.cases if case.verified}
        if units and not self.is_form_only:
            which = f" for unit {as_ranges(units)}" if self.verified else ""
            return f"values were NOT checked{which}: only that each reply had the right form"
        return ""

    @property
    def passed(self) -> bool:
        return not (self.errors or self.interrupted or self.unproven)

    @property
    def verdict(self) -> str:
        """The result in one sentence."""
        if self.errors:
            left_changed = " The old values are NOT restored." if self.not_restored else ""
            return f"FAILED, with {counted(len(self.errors), 'error')}.{left_changed}"
        if self.interrupted:
            return "Interrupted, with no error until then."
        if self.unproven:
            return f"NOT PROVEN. There was no error, but {self.unproven}."
        if self.is_form_only:
            return "Each reply had the right form. As asked, no value was checked."
        return f"Passed, with {counted(self.verified, 'value')} verified."

    @property
    def unchecked_note(self) -> str:
        """Which values were not checked, and how to have them checked. Empty if all were."""
        if rows := [case for case in self.cases if case.point]:
            reasons = Counter(case.why_skipped for case in rows if case.why_skipped)
            return " ".join(
                f"Not checked: {counted(count, 'row')} ({why})." for why, count in reasons.items()
            )
        functions = sorted({case.function for case in self.cases if case.is_unchecked})
        if not functions or self.is_form_only:
            return ""
        written = {table_of(case.function) for case in self.cases if case.function in WRITING}
        ways = []
        if any(function in functions and table_of(function) not in written for function in (1, 3)):
            ways.append("add --write, which overwrites coils and holding registers and then restores them")
        if {2, 4} & set(functions):
            ways.append(
                "test against `sgcan slave`, with --against sgcan-slave if function 43 does not reach it"
            )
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
            "passed": self.passed,
            "interrupted": self.interrupted,
            "not_restored": [
                {"unit": old.unit, "table": str(old.table), "address": old.address, "values": old.values}
                for old in self.not_restored
            ],
        }
