"""A test as one HTML file that can be handed to a customer, with no script and no external resources."""

import html
from collections import Counter
from collections.abc import Iterable, Mapping

from sgcan.signals.maps.points import Point
from sgcan.system.text import printable
from sgcan.tester.reports import plot
from sgcan.tester.reports.outcomes import Outcome, function_name, outcomes
from sgcan.tester.results import Case, Results

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h1, p, li, td { overflow-wrap: break-word }
h1 { font-size: 1.5rem } h2 { font-size: 1.15rem; margin-top: 2rem }
.scroll { overflow-x: auto } table { border-collapse: collapse }
th, td { padding: .25rem 1rem .25rem 0; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top }
.verdict { font-size: 1.15rem; font-weight: 600 }
.passed { color: #1a7f37 } .failure, .error { color: #c0262d } .skipped { color: #8a6100 }
@media print { body { margin: 0; font-size: 11px } tr { break-inside: avoid } .scroll { overflow: visible } }
svg { width: 100%; font-size: 13px; fill: #444 } .key { display: inline-block; margin-right: 1rem }
</style>"""
_STATES = {"passed": "passed", "failure": "failed", "error": "error", "skipped": "not checked"}
_ROW_COLUMNS = ("Unit", "Row", "Result", "Address", "Expected", "Read", "Written", "Remark")
_FUNCTION_COLUMNS = (
    "Unit",
    "Function",
    "Result",
    "Round trips",
    "Values verified",
    "Errors",
    "p50, ms",
    "p99, ms",
)


def _text(value: object) -> str:
    return html.escape(printable(str(value)))


def _table(rows: Iterable[str]) -> str:
    return f'<div class="scroll"><table>{"".join(f"<tr>{row}</tr>" for row in rows)}</table></div>'


def _function_cells(case: Case) -> Iterable[object]:
    latency = case.latencies.summary()
    return case.round_trips, case.verified, len(case.errors), latency.get("p50", ""), latency.get("p99", "")


def _row_cells(case: Case, point: Point) -> Iterable[object]:
    expected = ", ".join(filter(None, ["" if point.value is None else str(point.value), point.limits]))
    shown = [
        "" if each in (None, "") else f"{each} {point.unit}" for each in (expected, case.found, case.written)
    ]
    if case.written is not None and case.written == case.found:
        shown[-1] += " (unchanged)"
    return point.place, *shown, case.why_skipped


def _case_row(outcome: Outcome, case: Case) -> str:
    cells = _row_cells(case, case.point) if case.point else _function_cells(case)
    name = outcome.name if case.point else outcome.name.removeprefix("function ")
    return (
        f'<td>{case.unit}</td><td>{_text(name)}</td><td class="{outcome.state}">{_STATES[outcome.state]}</td>'
        + "".join(f"<td>{_text(cell)}</td>" for cell in cells)
    )


def _facts(facts: Mapping[str, object]) -> str:
    return _table(
        f"<th>{_text(name)}</th><td>{_text(value)}</td>" for name, value in facts.items() if value != ""
    )


def _latency(results: Results) -> list[str]:
    keys = [
        f'<span class="key"><span style="color: {plot.COLOURS[function]}">●</span> '
        f"{function_name(function).removeprefix('function ')}</span>"
        for function in sorted({function for function, _ in results.by_size})
    ]
    about = "<p>Each dot is a median. Its line goes up to the slowest, or to the top of the plot.</p>"
    return ["<h2>Latency against size</h2>", plot.render(results.by_size), *keys, about]


def render(results: Results, target: str, settings: Mapping[str, object]) -> str:
    """`settings` say what was tested and how, so that the test can be run again."""
    found, is_map = outcomes(results), any(case.point for case in results.cases)
    states = Counter(_STATES[outcome.state] for outcome in found if outcome.case)
    summary = {
        "Started": f"{results.started:%Y-%m-%d %H:%M:%S %z}",
        "Duration": f"{results.seconds:.1f} s",
        "Rows" if is_map else "Cases": ", ".join(f"{count} {state}" for state, count in states.items()),
        "Values verified": results.verified,
        "Errors": len(results.errors),
        "Old values": ("NOT restored" if results.not_restored else "restored at the tested addresses")
        if results.saved
        else "",
        "Round trips": results.round_trips,
        "Latency": ", ".join(f"{name} {ms:g} ms" for name, ms in results.latencies.summary().items()),
    }
    devices = {f"Unit {unit} says it is": str(identity) for unit, identity in results.identities.items()}
    parts = [
        _HEAD,
        f"<title>Modbus test of {_text(target)}</title>",
        f"<h1>Modbus test of {_text(target)}</h1>",
        f'<p class="verdict {"passed" if results.passed else "failure"}">{_text(results.verdict)}</p>',
        f"<p>{_text(results.unchecked_note)}</p>",
        _facts(summary),
        "<h2>What was tested, and how</h2>",
        _facts({**settings, **devices}),
    ]
    if wrong := [outcome for outcome in found if outcome.state in ("failure", "error")]:
        parts.append("<h2>What went wrong</h2>")
        for group, name, _, message, details, case in wrong:
            heading = (
                ""
                if case and case.point and details
                else f"<b>{_text(group)}, {_text(name)}:</b> {_text(message)}"
            )
            parts.append(f"<p>{heading}</p><ul>{''.join(f'<li>{_text(line)}</li>' for line in details)}</ul>")
    head = "".join(f"<th>{column}</th>" for column in (_ROW_COLUMNS if is_map else _FUNCTION_COLUMNS))
    parts += [
        f"<h2>By {'row' if is_map else 'unit and function'}</h2>",
        _table([head, *(_case_row(each, each.case) for each in found if each.case)]),
        *(_latency(results) if results.by_size and not is_map else []),
    ]
    return "\n".join([*parts, "</html>", ""])
