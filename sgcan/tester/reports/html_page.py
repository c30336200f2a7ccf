"""A round-trip test as one HTML file, with no script and no external resources."""

import html
from collections.abc import Iterable, Mapping

from sgcan.system.text import printable
from sgcan.tester.reports import plot
from sgcan.tester.reports.outcomes import Outcome, function_name, outcomes
from sgcan.tester.results import Results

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
svg { width: 100%; font-size: 13px; fill: #444 } .key { display: inline-block; margin-right: 1rem }
</style>"""
_STATES = {"passed": "passed", "failure": "failed", "error": "error", "skipped": "not checked"}
_COLUMNS = ("Unit", "Function", "Result", "Round trips", "Values verified", "Errors", "p50, ms", "p99, ms")


def _text(value: object) -> str:
    return html.escape(printable(str(value)))


def _table(rows: Iterable[str]) -> str:
    return f'<div class="scroll"><table>{"".join(f"<tr>{row}</tr>" for row in rows)}</table></div>'


def _case_row(outcome: Outcome) -> str:
    case = outcome.case
    assert case is not None
    latency = case.latencies.summary()
    figures = (
        case.round_trips,
        case.verified,
        len(case.errors),
        latency.get("p50", ""),
        latency.get("p99", ""),
    )
    return (
        f"<td>{case.unit}</td><td>{_text(outcome.name.removeprefix('function '))}</td>"
        f'<td class="{outcome.state}">{_STATES[outcome.state]}</td>'
        + "".join(f"<td>{figure}</td>" for figure in figures)
    )


def render(results: Results, target: str, settings: Mapping[str, object]) -> str:
    """`settings` are what is needed to run the test again."""
    found = outcomes(results)
    state = "failure" if results.errors else "passed" if results.passed else "skipped"
    facts = {
        "Started": f"{results.started:%Y-%m-%d %H:%M:%S %z}",
        "Duration": f"{results.seconds:.1f} s",
        "Round trips": results.round_trips,
        "Values verified": results.verified,
        "Errors": len(results.errors),
        "Latency": ", ".join(f"{name} {ms:g} ms" for name, ms in results.latencies.summary().items())
        or "none",
        **settings,
    }
    parts = [
        _HEAD,
        f"<title>Modbus test of {_text(target)}</title>",
        f"<h1>Modbus test of {_text(target)}</h1>",
        f'<p class="verdict {state}">{_text(results.verdict)}</p>',
        f"<p>{_text(results.unchecked_note)}</p>",
        _table(f"<th>{_text(name)}</th><td>{_text(value)}</td>" for name, value in facts.items()),
        "<h2>Latency against size</h2>",
    ]
    if results.by_size:
        parts.append(plot.render(results.by_size))
        parts += [
            f'<span class="key"><span style="color: {plot.COLOURS[function]}">●</span> '
            f"{function_name(function).removeprefix('function ')}</span>"
            for function in sorted({function for function, _ in results.by_size})
        ]
        parts.append(
            "<p>Each dot is a median. Its line goes up to the slowest, or to the top of the plot.</p>"
        )
    else:
        parts.append("<p>No transaction succeeded.</p>")
    head = "".join(f"<th>{column}</th>" for column in _COLUMNS)
    parts += [
        "<h2>By unit and function</h2>",
        _table([head, *(_case_row(each) for each in found if each.case)]),
    ]
    if wrong := [outcome for outcome in found if outcome.state in ("failure", "error")]:
        parts.append("<h2>What went wrong</h2>")
        for group, name, _, message, details, _ in wrong:
            items = "".join(f"<li>{_text(line)}</li>" for line in details)
            parts.append(f"<p><b>{_text(group)}, {_text(name)}:</b> {_text(message)}</p><ul>{items}</ul>")
    return "\n".join([*parts, "</html>", ""])
