"""A test's results as a list of named outcomes, which both report files show."""

from typing import Literal, NamedTuple

from sgcan.tester.results import Case, Errors, Results
from sgcan.wire.modbus import rtu


class Outcome(NamedTuple):
    """One JUnit test case. `error` means that it could not run, and `skipped` that it verified no value."""

    group: str
    name: str
    state: Literal["passed", "failure", "error", "skipped"]
    message: str = ""
    details: tuple[str, ...] = ()
    case: Case | None = None


def function_name(function: int) -> str:
    return f"function {function} ({rtu.FUNCTION_NAMES[function]})"


def outcomes(results: Results) -> list[Outcome]:
    """One for each case, and one for whatever else went wrong."""
    unchecked_note = results.unchecked_note
    found = [_of_case(case, unchecked_note, results.is_form_only) for case in results.cases]
    if errors := results.errors_outside_cases:
        lost = [
            f"not restored: {command}" for saved in results.not_restored for command in saved.write_commands()
        ]
        found.append(
            Outcome("run", "preparing and restoring", "error", _counts(errors), (*errors.first, *lost))
        )
    if results.unproven:
        found.append(Outcome("run", "proof", "failure", results.unproven, (unchecked_note,)))
    if results.interrupted:
        found.append(Outcome("run", "completion", "error", "interrupted by a signal"))
    return found


def _of_case(case: Case, unchecked_note: str, is_form_only: bool) -> Outcome:
    name = case.point.name if case.point else function_name(case.function)
    outcome = Outcome(f"unit {case.unit}", name, "passed", case=case)
    if case.errors:
        message = case.errors.first[0] if case.point else _counts(case.errors)
        return outcome._replace(state="failure", message=message, details=tuple(case.errors.first))
    if case.prevented_by:
        return outcome._replace(state="error", message=case.prevented_by)
    if case.point:
        return outcome._replace(state="skipped", message=case.why_skipped) if case.why_skipped else outcome
    if not case.round_trips:
        return outcome._replace(state="skipped", message="not run: the test ended before this case")
    if case.is_unchecked and not is_form_only:
        message = "the replies had the right form, but their values were not checked"
        return outcome._replace(state="skipped", message=message, details=(unchecked_note,))
    return outcome


def _counts(errors: Errors) -> str:
    return ", ".join(f"{count} × {kind}" for kind, count in errors.by_kind.items())
