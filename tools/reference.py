"""Writes the tables in docs/ that come from the code. Each stands between two comments."""

import json
import re
from pathlib import Path

from sgcan.manage.at.commands import COMMANDS
from sgcan.manage.console.metrics import METRICS
from sgcan.manage.remedies import ADVICE
from sgcan.profile import entries, fields, ports, routes
from sgcan.profile.filter import Filter
from sgcan.profile.model import SECTIONS
from sgcan.profile.schema import keys_of

DOCS = Path(__file__).parents[1] / "docs"


def table(heads, rows):
    lines = [heads, ["---"] * len(heads), *rows]
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |\n" for line in lines)


def _row(key):
    default = (
        "required"
        if key["required"]
        else ""
        if key["default"] in (None, {}, [])
        else f"`{json.dumps(key['default'])}`"
    )
    if key["kind"] == "choice":
        allowed = ", ".join(f"`{choice}`" for choice in key["choices"])
    else:
        allowed = "{:.10g} to {:.10g}".format(*key["range"]) if "range" in key else ""
    return [f"`{key['key']}`", default, allowed, key["about"]]


def _section(title, model, *shared):
    """A model's keys, less those that stand in a table above."""
    known = [_row(key) for base in shared if issubclass(model, base) for key in keys_of(base)]
    rows = [row for row in map(_row, keys_of(model)) if row not in known]
    about = "" if title.startswith("Every") else f"{model.__doc__}\n\n"
    return f"### {title}\n\n{about}" + (table(["Key", "Default", "Values", "Meaning"], rows) if rows else "")


def _kinds(heading, models, *shared):
    common = [
        _section(title, base, *(earlier for _, earlier in shared[:at]))
        for at, (title, base) in enumerate(shared)
    ]
    own = [
        _section(f'`{heading} = "{name}"`', model, *(base for _, base in shared))
        for name, model in models.items()
    ]
    return "\n".join(common + own)


def _at_commands():
    groups = {}
    for name, command in sorted(COMMANDS.items()):
        stem = re.sub(r"(?<=^SOCKPORT)[AB]|\d$", "", name)
        groups.setdefault((stem, command.syntax, bool(command.change)), []).append(f"`{name}`")
    rows = [
        [", ".join(names), f"`{syntax}`", "yes" if changes else "no"]
        for (_, syntax, changes), names in groups.items()
    ]
    return table(["Command", "Parameters", "Can be set"], rows)


def tables():
    inner = {
        "filter": Filter,
        "heartbeat": ports.Heartbeat,
        "registration": ports.Registration,
        "tls": fields.Tls,
        "read": entries.ReadEntry,
        "write": entries.WriteEntry,
    }
    return {
        "ports": _kinds(
            "type",
            ports.PORT_TYPES,
            ("Every port", ports.PortSettings),
            ("Every network port", ports.NetworkSettings),
        ),
        "routes": _kinds("mode", routes.MODES, ("Every route", routes.RouteSettings)),
        "inner": "\n".join(_section(name, model) for name, model in inner.items()),
        "sections": "\n".join(_section(f"`[{name}]`", model) for name, model in SECTIONS.items()),
        "at": _at_commands(),
        "drops": table(
            ["Reason", "What was dropped", "Remedy"],
            [[f"`{reason}`", advice.what, advice.remedy] for reason, advice in ADVICE.items()],
        ),
        "metrics": table(
            ["Metric", "Labels", "Meaning"], [[f"`{name}`", *about] for name, about in METRICS.items()]
        ),
    }


def current(text):
    made = tables()
    return re.sub(
        r"(<!-- make docs: (\w+) -->\n).*?(?=<!-- end -->)", lambda m: m[1] + made[m[2]], text, flags=re.S
    )


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        page.write_text(current(page.read_text("utf-8")), "utf-8")
