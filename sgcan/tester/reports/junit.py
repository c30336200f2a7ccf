"""A test as JUnit XML, which CI servers read."""

from collections import Counter
from xml.etree import ElementTree

from sgcan.system.text import printable
from sgcan.tester.reports.outcomes import outcomes
from sgcan.tester.results import Results


def render(results: Results, target: str) -> str:
    found = outcomes(results)
    states = Counter(outcome.state for outcome in found)
    totals = {
        "tests": str(len(found)),
        "failures": str(states["failure"]),
        "errors": str(states["error"]),
        "time": f"{results.seconds:.3f}",
    }
    root = ElementTree.Element("testsuites", totals)
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        totals,
        name=printable(f"sgcan master {target} test"),
        skipped=str(states["skipped"]),
        timestamp=f"{results.started:%Y-%m-%dT%H:%M:%S}",
    )
    for group, name, state, message, details, case in found:
        seconds = f"{case.seconds if case else 0:.3f}"
        name = printable(name) if case and case.point else f"{group}, {name}"
        element = ElementTree.SubElement(suite, "testcase", classname=group, name=name, time=seconds)
        if state != "passed":
            text = "\n".join(map(printable, details))
            ElementTree.SubElement(element, state, message=printable(message)).text = text
        if case:
            counts = f"{case.round_trips} round trips, {case.verified} values verified"
            row = (
                f"{case.point.place}: {case.found} {case.point.unit}"
                if case.point and case.found is not None
                else ""
            )
            ElementTree.SubElement(element, "system-out").text = printable(row) if case.point else counts
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'
