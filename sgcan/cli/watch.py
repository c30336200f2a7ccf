"""`sgcan status` and `purge`, which talk to a running gateway."""

import argparse
import asyncio
import datetime
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sgcan.cli.output import CommandError, print_json, print_table
from sgcan.cli.times import to_the_second
from sgcan.contract.drops import LINE_ERRORS
from sgcan.manage import control_client
from sgcan.system.text import printable

Status = dict[str, Any]
_RECENT_SHOWN = 15  # This many drops, this many outages, and this many silences.
_ENTRIES_SHOWN = 200


async def answering() -> dict[Path, Status]:
    """The status of each running gateway, by its control socket."""
    found = {}
    for path in control_client.sockets():
        try:
            found[path] = await control_client.ask(path, "status")
        except TimeoutError:
            print(f"warning: process {path.name.partition('-')[0]} does not answer", file=sys.stderr)
        except OSError:
            continue
    return found


async def _gateways(choice: str | None) -> dict[Path, Status]:
    """Those that match `choice`, or all."""
    if not (found := await answering()):
        raise CommandError("no gateway of this user is running; for a service, use sudo")
    chosen = {path: status for path, status in found.items() if choice is None or matches(status, choice)}
    if not chosen:
        raise CommandError(f'no gateway is "{choice}". Running:\n{_listing(found)}')
    return chosen


def matches(status: Status, choice: str) -> bool:
    profile = Path(status["profile"] or "/")
    names = (status["name"], str(status["pid"]), profile.stem, profile.name)
    return choice in names or os.path.realpath(choice) == os.path.realpath(profile)


def _listing(gateways: dict[Path, Status]) -> str:
    return "\n".join(f"  {s['pid']}  {s['name']}  {s['profile'] or ''}" for s in gateways.values())


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.items()) or "-"


def _state(port: Status) -> str:
    if not port["up"]:
        return "DOWN"
    if port.get("holding") and not port["stalled"]:
        return "holding"
    state = "stalled" if port["stalled"] else port.get("state", "up").replace("error-active", "up")
    return f"{state}, {len(port['clients'])} connected" if "clients" in port else state


def _silence(entry: Status) -> str:
    if not entry["until"]:
        return f"unit {entry['unit']}: no reply since then"
    length = f"{'' if entry['answered'] else 'at least '}{entry['until'] - entry['time']:.1f} s"
    return f"unit {entry['unit']}: no reply for {length}"


def _recent_row(entry: Status) -> tuple[str, ...]:
    if entry["kind"] == "outage":
        end = f"until {to_the_second(entry['until'])}" if entry["until"] else "still"
        what, sample = f"down ({end}): {entry['reason']}", ""
    elif entry["kind"] == "silence":
        what, sample = _silence(entry), ""
    else:
        since = f" since {to_the_second(entry['since'])}" if entry["since"] < entry["time"] - 1 else ""
        what = f"{entry['reason']} x{entry['count']}{since}"
        sample = " ".join(entry["frames"]) or f"{entry['data']}  {entry['text']}".strip()
    return to_the_second(entry["time"]), entry["source"], what, sample


def _print_recent(recent: list[Status]) -> None:
    by_kind = [[entry for entry in recent if entry["kind"] == kind] for kind in ("drop", "outage", "silence")]
    by_kind[-1].sort(key=lambda entry: not entry["until"])  # So a unit that is not back stays in view.
    shown = sorted((e for entries in by_kind for e in entries[-_RECENT_SHOWN:]), key=lambda e: e["time"])
    if shown:
        print()
        print_table(["time", "where", "recent drops and outages", "first bytes"], map(_recent_row, shown))
    if len(shown) < len(recent):
        print(f"--json gives {len(recent) - len(shown)} more.")
    for port, remedy in {e["source"]: e["remedy"] for e in shown if e["kind"] == "silence"}.items():
        print(printable(f"A unit on {port} that gives no reply: {remedy}."))


def value_of(row: Status) -> str:
    return "-" if row["value"] is None else f"{row.get('exact', row['value'])} {row['unit']}".strip()


def age_of(row: Status) -> str:
    return "-" if row["age_ms"] is None else f"{row['age_ms']} ms"


def notes_on_source(name: str, source: Status) -> Iterator[str]:
    if source["port_error"]:
        yield f"{name}: port {source['port']} is down: {source['port_error']}"
    if source.get("error"):
        yield f"{name}: {source['error']}"
    if unmatched := source.get("unmatched"):
        age = f"{unmatched['age_ms'] / 1000:.1f} s ago"
        yield f"{name}: the last line that was dropped ({unmatched['reason']}), {age}: {unmatched['line']}"


def _entry_row(route: str, entry: Status) -> tuple[object, ...]:
    place = (
        f"{entry.get('table', '')} {entry['address']}{'.' * ('bit' in entry)}{entry.get('bit', '')}".strip()
    )
    identity = (route, place, entry["access"], entry["name"])
    state = entry["state"] + (f' "{entry["label"]}"' if "label" in entry else "")
    return *identity, value_of(entry), age_of(entry), state, _counts(entry["refusals"])


def _print_entries(routes: dict[str, Status]) -> None:
    """Print the entries of `registers` routes. If there are too many, those with problems come first."""
    entries = [(name, entry) for name, route in routes.items() for entry in route.get("entries", ())]
    if hidden := max(len(entries) - _ENTRIES_SHOWN, 0):
        entries.sort(key=lambda pair: (not pair[1]["refusals"], pair[1]["state"] == "ok"))
    if entries:
        print()
        heads = ["route", "address", "access", "entry", "value", "age", "state", "reads refused"]
        print_table(heads, (_entry_row(*pair) for pair in entries[:_ENTRIES_SHOWN]))
    if hidden:
        print(f"--json gives {hidden} more entries.")


def _print_status(status: Status) -> None:
    uptime = datetime.timedelta(seconds=int(status["uptime_s"]))
    print(
        printable(f"{status['name']}: process {status['pid']}, up {uptime}, {status['profile'] or 'no file'}")
    )
    print()
    ports, routes = status["ports"].items(), status["routes"].items()
    print_table(
        ["port", "type", "address", "state", "received", "sent", "drops"],
        [
            (n, p["type"], p["place"], _state(p), p["received"], p["sent"], _counts(p["drops"]))
            for n, p in ports
        ],
    )
    print()
    print_table(
        ["route", "mode", "forwarded to", "drops"],
        [(name, r["mode"], _counts(r["forwarded"]), _counts(r["drops"])) for name, r in routes],
    )
    sources = status.get("sources", {}).items()  # A gateway that has yet to be restarted may be older.
    if sources:
        print()
        rows = [(n, s["protocol"], s["port"], s["signal_count"], _counts(s["drops"])) for n, s in sources]
        print_table(["source", "protocol", "port", "signals", "drops"], rows)
    asking = [*routes, *((f"source {name}", source) for name, source in sources)]
    if units := [
        (n, unit, _counts(results)) for n, r in asking for unit, results in r.get("units", {}).items()
    ]:
        print()
        print_table(["route", "unit", "results"], units)
    _print_entries(status["routes"])
    _print_recent(status["recent"])
    notes = [
        f"{name}: {part['error']}" for name, part in (*ports, *status["services"].items()) if not part["up"]
    ]
    for name, port in ports:
        if errors := {kind.replace("_", " "): port[kind] for kind in LINE_ERRORS if port.get(kind)}:
            notes.append(f"{name}: {_counts(errors)}")
        if port.get("cts") is not None:
            lines = (f"{line.upper()} {'on' if port[line] else 'off'}" for line in ("cts", "dsr", "dcd"))
            notes.append(f"{name}: {', '.join(lines)}")
        if port.get("holding"):
            notes.append(f"{name}: the device is holding our output by flow control")
    notes += [f"{name}: {route['owner']} owns the line" for name, route in routes if route.get("owner")]
    notes += [text for name, source in sources for text in notes_on_source(name, source)]
    for name, route in routes:
        notes += [
            f"{name}: {m['name']} is not sent, since {m['why']}"
            for m in route.get("messages", ())
            if m["why"]
        ]
        if node := route.get("j1939"):
            notes.append(
                f"{name}: " + (route["error"] or f"J1939 address 0x{node['address']:02X}: {node['state']}")
            )
    for name, part in (*ports, *status["services"].items()):
        notes += [f"{name}: warning: {text}" for text in part["warnings"]]
    notes += [f"{name}: {part['place']}" for name, part in status["services"].items() if part["up"]]
    notes += [f"reload refused: {line}" for line in status["reload_error"].splitlines()]
    print("", *map(printable, notes), sep="\n")


def status(options: argparse.Namespace) -> int:
    gateways = list(asyncio.run(_gateways(options.gateway)).values())
    if options.json:
        if len(gateways) > 1:  # One object a line, which jq and its like read as a stream.
            print(*map(json.dumps, gateways), sep="\n")
        else:
            print_json(gateways[0])
    else:
        for gateway in gateways:
            _print_status(gateway)
    return 0 if all(gateway["healthy"] for gateway in gateways) else 1


async def only_gateway(choice: str | None) -> tuple[Path, Status]:
    gateways = await _gateways(choice)
    if len(gateways) > 1:
        raise CommandError(f"several gateways are running; name one:\n{_listing(gateways)}", status=2)
    return gateways.popitem()


def purge(options: argparse.Namespace) -> int:
    path, _ = asyncio.run(only_gateway(options.gateway))
    try:
        answer = asyncio.run(control_client.ask(path, "purge", port=options.port))
    except OSError:
        raise CommandError("the gateway does not answer; see whether `sgcan status` says holding") from None
    if "error" in answer:
        raise CommandError(answer["error"], status=2)
    if options.json:
        print_json(answer)
    else:
        print(
            printable(
                f"{'Dropped what was' if answer['purged'] else 'Nothing was'} waiting for {options.port}."
            )
        )
    return 0
