"""`sgcan monitor`."""

import argparse
import asyncio
import contextlib
import json
import signal
import sys
import threading
from collections.abc import Callable, Iterator

from sgcan.cli.output import CommandError, has_lost_output
from sgcan.cli.watch import only_gateway
from sgcan.contract.trace import TraceEntry
from sgcan.manage import control_client, trace_format
from sgcan.system.text import printable
from sgcan.wire.can.frame import frames_in


@contextlib.contextmanager
def _recorder(file: str | None) -> Iterator[Callable[[TraceEntry], None]]:
    """A function that writes an entry's CAN frames to `file`, in the format of its suffix."""
    if file is None:
        yield lambda _: None
        return
    import can

    from sgcan.ports.can.messages import to_message

    failures: list[object] = []
    threading.excepthook = lambda ended: failures.append(ended.exc_value)  # A .db is written on a thread.

    @contextlib.contextmanager
    def writing() -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, NotImplementedError) as error:
            failures.append(getattr(error, "strerror", None) or error)
        if failures:
            raise CommandError(f"cannot record to {file}: {failures[0]}")

    def record(entry: TraceEntry) -> None:
        for frame in frames_in(entry.frames if entry.kind in ("rx", "tx") else b""):
            message = to_message(frame, "_".join(entry.source.split()))
            message.timestamp, message.is_rx = entry.time, entry.kind == "rx"
            with writing():
                logger.on_message_received(message)

    try:
        logger = can.Logger(file)
    except (OSError, ValueError, NotImplementedError) as error:
        why = getattr(error, "strerror", None) or error
        raise CommandError(f"cannot record to {file}: {why}", status=2) from None
    try:
        yield record
    finally:
        # A `stop` that fails leaves the file open.
        with writing(), getattr(logger, "file", contextlib.nullcontext()):
            logger.stop()


async def _monitor(options: argparse.Namespace) -> None:
    path, state = await only_gateway(options.gateway)
    if unknown := set(options.only or ()) - {*state["ports"], *state["routes"], *state.get("sources", ())}:
        raise CommandError(f"there is no port, source or route {', '.join(sorted(unknown))}", status=2)
    as_text = trace_format.TextStream() if options.text else None
    if task := asyncio.current_task():
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with (
        _recorder(options.record) as record,
        contextlib.suppress(asyncio.CancelledError, ConnectionResetError),
    ):
        async for entry in control_client.watch(path):
            if isinstance(entry, int):
                note = f"skipped {entry}: the monitor is too slow" if entry else f"watching {state['name']}"
                print(printable(note), file=sys.stderr, flush=True)
            elif (
                not options.only
                or entry.source in options.only
                or entry.source.removeprefix("source ") in options.only
            ):
                record(entry)
                for row in () if options.quiet else trace_format.rows(entry, as_text):
                    print(json.dumps(row) if options.json else printable(trace_format.line(row)), flush=True)
                if has_lost_output():
                    return


def monitor(options: argparse.Namespace) -> int:
    asyncio.run(_monitor(options))
    return 0
