"""Writes the tables in docs/ that come from the code. Each stands between two comments."""

import json
import re
from collections import defaultdict
from pathlib import Path

from sgcan.manage.at.commands import COMMANDS
from sgcan.manage.console.metrics import METRICS
from sgcan.manage.remedies import ADVICE
from sgcan.profile import entries, fields, modes, ports, routes, sources
from sgcan.profile.filter import Filter
from sgcan.profile.model import SECTIONS
from sgcan.profile.schema import keys_of

DOCS = Path(__file__).parents[1] / "docs"


def table(heads, rows):
    lines = [heads, ["---"] * len(heads), *rows]
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |\n" for line in lines)


def _row(key):
    default = "" if key["default"] in (None, {}, []) else f"`{json.dumps(key['default'])}`"
    meaning = key["about"]
    if key["kind"] == "choice":
        meaning += " (" + ", ".join(f"`{choice}`" for choice in key["choices"]) + ")"
    elif "range" in key:
        meaning += " ({:.10g}\N{EN DASH}{:.10g})".format(*key["range"])
    return f"`{key['key']}`", "required" if key["required"] else default, meaning


def _sections(models, common=None):
    """A section for each of `common` and `models`, which are by title. Each key is explained once.

    A model's section leaves out the keys that it inherits from `common`. For an optional key that an earlier
    section explains, it links to that section.
    """
    common, sections, explained_in = common or {}, [], {}
    for title, model in (common | models).items():
        bases = [base for base in common.values() if base is not model and issubclass(model, base)]
        inherited = [_row(key) for base in bases for key in keys_of(base)]
        own, repeated = [], defaultdict(list)
        for row in (row for row in map(_row, keys_of(model)) if row not in inherited):
            if explained_in.setdefault(row, title) == title or row[1] == "required" or "(#" in row[2]:
                own.append(row)
            else:
                repeated[explained_in[row]].append(row[0])
        about = [] if title in common else [model.__doc__]
        about += [f"As in {_link(earlier)}: {', '.join(keys)}." for earlier, keys in repeated.items()]
        sections.append(f"### {title}\n")
        if about:
            sections.append("\n".join(about) + "\n")
        if own:
            sections.append(table(["Key", "Default", "Meaning"], own))
    return "\n".join(sections)


def _link(title):
    """A link to a section. That to `mode = "raw"` reads just "raw"."""
    anchor = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
    name = title.split('"')[1] if '"' in title else title
    return f"[{name}](#{anchor})"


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
        "signals": entries.WrittenSignal,
        "send": entries.SendEntry,
    }
    return {
        "ports": _sections(
            {f'`type = "{name}"`': model for name, model in ports.PORT_TYPES.items()},
            common={"Every port": ports.PortSettings, "Every network port": ports.NetworkSettings},
        ),
        "sources": _sections(
            {f'`protocol = "{name}"`': model for name, model in sources.PROTOCOLS.items()},
            common={"Every source": sources.SourceSettings},
        ),
        "routes": _sections(
            {f'`mode = "{name}"`': model for name, model in modes.MODES.items()},
            common={"Every route": routes.RouteSettings},
        ),
        "inner": _sections(inner),
        "sections": _sections({f"`[{name}]`": model for name, model in SECTIONS.items()}),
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
