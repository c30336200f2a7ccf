"""The transcript that `--report` writes."""

from collections.abc import Iterable

import tomlkit
from tomlkit.items import AoT

from sgcan.tester.learn import trials
from sgcan.tester.learn.search import Result
from sgcan.tester.learn.trials import Trial
from sgcan.version import __version__

_HEAD = """\
# What a box did, beside what sgcan does. Written by `sgcan learn --report`; we would like to be sent it.
# A `decision` is a case that the manual leaves open, and a `check` is one of the self-check.
# CAN frames are written as for `cansend`, serial bytes in hex, and pauses in seconds.
"""


def _tables(done: Iterable[Trial]) -> AoT:
    tables = tomlkit.aot()
    for trial in done:
        table = tomlkit.table().add("about", trial.case.about)
        if trial.case.skipped:
            table.add("skipped", trial.case.skipped)
        else:
            table.add("same", not trial.differs)
            sent = [trials.as_text(item) for item in trial.case.inputs]
            for key, rows in (
                ("sent", sent),
                ("box", trials.rows(trial.box)),
                ("sgcan", trials.rows(trial.ours)),
            ):
                array = tomlkit.array()
                array.extend(rows)
                table.add(key, array.multiline(len(rows) > 1))
        tables.append(table)
    return tables


def report_text(result: Result, profile: str) -> str:
    document = tomlkit.document()
    document.add("sgcan_version", __version__)
    document.add("profile", tomlkit.string(profile, multiline=True))
    document.add("decision", _tables(result.decisions))
    document.add("check", _tables(result.checks))
    return _HEAD + document.as_string()
