"""`sgcan replay`."""

import argparse
import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Coroutine
from pathlib import Path
from typing import Any

from sgcan.cli import bench, bench_options, history, times
from sgcan.cli.bench import Signals, say
from sgcan.cli.output import CommandError
from sgcan.cli.recording_arguments import TIMEOUT_S
from sgcan.contract.drops import Reason
from sgcan.recording.dialogue import Exchange
from sgcan.system.text import counted, printable
from sgcan.tester.endpoint import Endpoint
from sgcan.tester.replay import playing, writes
from sgcan.tester.replay.master import RecordedMaster
from sgcan.tester.replay.slaves import RecordedSlaves
from sgcan.tester.replay.track import Track, track_of
from sgcan.tester.target import Target
from sgcan.wire.modbus import description, rtu

_LISTEN_S = 2.0
_UNSENT = (
    Reason.QUEUE_FULL,
    Reason.EXPIRED,
    Reason.PORT_DOWN,
    Reason.UNREAD,
    Reason.SEND_FAILED,
    Reason.LISTEN_ONLY,
)
_IN_USE = "there is traffic on {}, so it may belong to a running machine; to send all the same, add --yes"


def replay(options: argparse.Namespace) -> int:
    target = bench_options.target_of(options, serving=options.role == "slaves", is_modbus=bool(options.role))
    if options.role != "master":
        bench_options.refuse(options, ["timeout"], "is for --as master")
    try:
        track = track_of(history.read(Path(options.recording)), options.port, only_modbus=bool(options.role))
        command = {None: _play, "master": _as_master, "slaves": _as_slaves}[options.role](
            track, target, options
        )
    except ValueError as error:
        raise CommandError(f"{options.recording}: {error}", status=2) from None

    async def run(signals: Signals) -> int:
        task = asyncio.create_task(command)
        try:
            was_cut_short = await signals.cut_short(asyncio.wait_for(task, None))
        except playing.Stopped as error:
            raise CommandError(f"stopped: {error}") from None
        return (0 if options.role == "slaves" else signals.status) if was_cut_short else task.result()

    return bench.run(run)


@contextlib.asynccontextmanager
async def _opened(
    endpoint: Endpoint,
    target: Target,
    options: argparse.Namespace,
    has_heard: Callable[[], object] | None = None,
) -> AsyncIterator[None]:
    """Open the target, and listen before anything is sent. Modbus TCP is no line that others share."""
    await endpoint.open()
    try:
        port = endpoint.port
        if not (options.yes or target.parts.protocol == "tcp" or port.traits.server):
            say(f"listening to {target.name} for {_LISTEN_S:g} s")
            await asyncio.sleep(_LISTEN_S)
            if (has_heard() if has_heard else port.received) or port.status().get("error_frames"):
                raise CommandError(_IN_USE.format(target.name))
        yield
    finally:
        await endpoint.close()


def _play(track: Track, target: Target, options: argparse.Namespace) -> Coroutine[Any, Any, int]:
    name, protocol, _ = track.interface
    if not (packets := track.received()):
        raise ValueError(f"{name} received nothing, and what it sent is never played")
    is_can = target.parts.carrier == "can"
    if packets[0].is_can != is_can or not (
        is_can or protocol in ("bytes", f"modbus-{target.parts.protocol}")
    ):
        raise ValueError(f"{name} was recorded as {protocol}, which {target.name} does not carry")
    if not options.write and (write := writes.first_write(packets)):
        raise ValueError(
            f"{name} received a Modbus write ({description.describe(write)}); add --write to send it"
        )

    async def play() -> int:
        endpoint = Endpoint(target, serving=False, hear=lambda *_: None, changed=lambda: None, warn=say)
        port = endpoint.port
        async with _opened(endpoint, target, options):
            say(f"playing what {name} received: {(packets[-1].time - packets[0].time) / options.speed:.1f} s")
            await playing.play(endpoint, packets, options.speed)
        unsent = {reason: port.drops[reason] for reason in _UNSENT if port.drops[reason]}
        say(f"sent {counted(port.sent, 'frame' if is_can else 'byte')}{bench.counts('drops', unsent)}")
        return 1 if unsent else 0

    return play()


def _exchanges(track: Track) -> list[Exchange]:
    if not (exchanges := track.exchanges()):
        raise ValueError(f"{track.interface.name} has no Modbus request")
    return exchanges


def _as_master(track: Track, target: Target, options: argparse.Namespace) -> Coroutine[Any, Any, int]:
    recorded = _exchanges(track)
    if not (exchanges := [each for each in recorded if options.write or rtu.only_reads(each.request)]):
        raise ValueError(f"every request on {track.interface.name} may write; add --write to send them")

    def differs(exchange: Exchange, text: str) -> None:
        print(printable(f"{times.shown(exchange.time)} {text}"), flush=True)

    async def ask() -> int:
        master = RecordedMaster(target, options.timeout or TIMEOUT_S, differs, say)
        async with _opened(master.endpoint, target, options):
            left_out = len(recorded) - len(exchanges)
            writes = f"; left out {left_out} that may write, which --write would send" if left_out else ""
            say(f"asking {counted(len(exchanges), 'request')}{writes}")
            try:
                await master.ask(exchanges, options.speed, may_share=options.yes)
            finally:
                print(f"{master.counts['different']} of {master.counts.total()} replies differ")
        return 1 if master.counts["different"] else 0

    return ask()


def _as_slaves(track: Track, target: Target, options: argparse.Namespace) -> Coroutine[Any, Any, int]:
    exchanges = _exchanges(track)
    if options.write:
        say("warning: --write does nothing here, since slaves only answer")

    async def serve() -> int:
        slaves = RecordedSlaves(target, exchanges, track.interface.protocol, options.speed, say)
        port, is_shared = slaves.endpoint.port, not (options.yes or slaves.endpoint.port.traits.server)
        async with _opened(slaves.endpoint, target, options, slaves.has_heard_others):
            slaves.is_answering = True
            say(f"ready: {counted(len(exchanges), 'recorded request')}, on {target.name}")
            try:
                await (slaves.heard_slave if is_shared else asyncio.Event()).wait()
            finally:
                slaves.close()
                counts = bench.counts("of these", slaves.counts) + bench.counts("drops", port.drops)
                say(f"stopped: {counted(slaves.counts.total(), 'request')}{counts}")
        raise CommandError(f"another slave answers on {target.name}; to answer beside it, add --yes")

    return serve()
