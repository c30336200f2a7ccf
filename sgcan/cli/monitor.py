"""`sgcan monitor`."""

import argparse
import asyncio
import contextlib
import json
import signal
import time
from collections.abc import Iterator
from pathlib import Path

from sgcan.cli.monitor_files import File, is_pcapng, open_file
from sgcan.cli.output import CommandError, has_lost_output, say
from sgcan.cli.watch import Status, only_gateway
from sgcan.contract.trace import GATEWAY, TraceEntry
from sgcan.manage import control_client, trace_format
from sgcan.system.text import printable
from sgcan.version import __version__

_FLUSH_S = 0.2


def _ports_of(names: list[str], state: Status) -> set[str]:
    """The named ports, and those of the named routes and sources."""
    ends = {*names, *(end for name in names for end in state["routes"].get(name, {}).get("between", ()))}
    ends |= {state["sources"][end]["port"] for end in ends if end in state["sources"]}
    return {end for end in ends if end in state["ports"]}


@contextlib.contextmanager
def _recording(options: argparse.Namespace, state: Status) -> Iterator[File | None]:
    name, file = options.record, None
    if name is None:
        yield None
        return
    if state["version"] != __version__:
        raise CommandError(f"the gateway still runs sgcan {state['version']}; restart it first")
    only = _ports_of(options.only, state) if options.only else None
    ports = {port: status for port, status in state["ports"].items() if only is None or port in only}
    try:
        with contextlib.closing(file := open_file(name, ports, only)):
            lines = [port for port in ports if ports[port]["type"] in ("serial", "pty")]
            others = [port for port in ports if ports[port]["type"] != "can"] if only else lines
            if others and not is_pcapng(name):
                say(f"warning: {name} gets only CAN frames; a .pcapng would also have {', '.join(others)}")
            yield file
    except (OSError, ValueError, NotImplementedError) as error:
        why = getattr(error, "strerror", None) or error
        raise CommandError(f"cannot record to {name}: {why}", status=1 if file else 2) from None


async def _show(path: Path, name: str, options: argparse.Namespace, file: File | None) -> None:
    as_text = trace_format.TextStream() if options.text else None
    with contextlib.suppress(ConnectionResetError):
        async for entry in control_client.watch(path):
            if isinstance(entry, int):
                say(note := f"skipped {entry}: the monitor is too slow" if entry else f"watching {name}")
                if file and entry:
                    file.add(TraceEntry(time.time(), GATEWAY, "gap", b"", note=note))
                continue
            if file:
                file.add(entry)
            names = {entry.source, entry.source.removeprefix("source ")}
            if not (options.quiet or options.record == "-" or names.isdisjoint(options.only or names)):
                for row in trace_format.rows(entry, as_text):
                    print(json.dumps(row) if options.json else printable(trace_format.line(row)), flush=True)
            if has_lost_output():
                return


async def _keep_flushing(file: File | None) -> None:
    while not has_lost_output():
        await asyncio.sleep(_FLUSH_S)
        if file:
            file.flush()


async def _monitor(options: argparse.Namespace) -> None:
    path, state = await only_gateway(options.gateway)
    if unknown := set(options.only or ()) - {*state["ports"], *state["routes"], *state.get("sources", ())}:
        raise CommandError(f"there is no port, source or route {', '.join(sorted(unknown))}", status=2)
    with _recording(options, state) as file:
        showing = asyncio.create_task(_show(path, state["name"], options, file))
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, showing.cancel)
        tasks = showing, asyncio.create_task(_keep_flushing(file))
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await task


def monitor(options: argparse.Namespace) -> int:
    asyncio.run(_monitor(options))
    return 0
