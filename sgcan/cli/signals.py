"""`sgcan signals`."""

import argparse
import asyncio
import contextlib
import json
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from typing import Any

from sgcan.cli.output import CommandError, has_lost_output, print_table
from sgcan.cli.watch import age_of, answering, matches, notes_on_source, value_of
from sgcan.manage import control_client
from sgcan.profile.errors import ProfileError
from sgcan.system.clock import monotonic
from sgcan.system.service import first_attempts
from sgcan.system.text import printable

Look = Callable[[], Awaitable[dict[str, Any]]]  # Gives what `Engine.signals` does.
_EVERY_S, _ON_A_TERMINAL_S, _CHECK_S = 1.0, 0.25, 0.05
_SETTLE_S = 3.0  # With --once, how long sources that were just opened get to give their values.


def signals(options: argparse.Namespace) -> int:
    with contextlib.suppress(KeyboardInterrupt):
        return asyncio.run(_show(options))
    return 0


@contextlib.asynccontextmanager
async def _opened(choice: str | None) -> AsyncIterator[tuple[Look, str, float]]:
    """The running gateway, or else that profile's sources alone; a title; and their time to settle."""
    running = {
        path: status for path, status in (await answering()).items() if not choice or matches(status, choice)
    }
    if len(running) == 1:
        path, status = running.popitem()
        yield (
            partial(control_client.ask, path, "signals"),
            f"Gateway {status['name']}, process {status['pid']}",
            0,
        )
        return
    if running or not choice:
        raise CommandError(
            f"{'several gateways are' if running else 'no gateway is'} running; name a profile", status=2
        )
    from sgcan.engine.engine import Engine
    from sgcan.profile.load import load_profile

    try:
        profile = load_profile(choice)
    except ProfileError as error:
        raise CommandError(error, status=2) from None
    ports = {source.port: profile.ports[source.port] for source in profile.sources.values()}
    engine = Engine()
    try:
        await engine.apply(profile.model_copy(update={"ports": ports, "routes": {}}))
        await first_attempts(engine.ports.values())
        yield (
            engine.signals,
            f"No gateway of this user runs {choice}, so this has opened its sources alone",
            _SETTLE_S,
        )
    finally:
        await engine.stop()


async def _show(options: argparse.Namespace) -> int:
    async with _opened(options.gateway) as (look, title, settle_s):
        is_redrawn = sys.stdout.isatty() and not (options.json or options.once)
        if not is_redrawn:
            print(printable(title), file=sys.stderr)
        settled_at = monotonic() + settle_s
        while not has_lost_output():
            try:
                sources = _chosen(await look(), options.only)
            except OSError:
                raise CommandError("the gateway no longer answers") from None
            is_well = all(row["state"] == "ok" for source in sources.values() for row in source["signals"])
            if options.once and not is_well and monotonic() < settled_at:
                await asyncio.sleep(_CHECK_S)
                continue
            if is_redrawn:
                print(f"\x1b[H\x1b[J{printable(title)}. Ctrl-C ends.\n")
            print(json.dumps(sources)) if options.json else _print(sources)
            sys.stdout.flush()
            if options.once:
                return 0 if is_well else 1
            await asyncio.sleep(_ON_A_TERMINAL_S if is_redrawn else _EVERY_S)
    return 0


def _chosen(sources: dict[str, Any], names: list[str] | None) -> dict[str, Any]:
    if not sources:
        raise CommandError(
            "it has no source; `sgcan status` shows the entries of a `registers` route", status=2
        )
    if unknown := set(names or ()) - set(sources):
        raise CommandError(f"there is no source {min(unknown)}; it has {', '.join(sources)}", status=2)
    return {name: sources[name] for name in names or sources}


def _print(sources: dict[str, Any]) -> None:
    rows = [(name, row) for name, source in sources.items() for row in source["signals"]]
    print_table(
        ["source", "signal", "value", "age", "state"],
        [(name, row["name"], value_of(row), age_of(row), row["state"]) for name, row in rows],
    )
    notes = [f"{name}: {row['state']}: {row['why']}" for name, row in rows if row["why"]]
    notes += [text for name, source in sources.items() for text in notes_on_source(name, source)]
    print("", *map(printable, dict.fromkeys(notes)), sep="\n")
