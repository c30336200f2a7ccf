"""`sgcan run`."""

import argparse
import asyncio
import contextlib
import gc
import logging
import resource
import signal
import sys
import time
from typing import TYPE_CHECKING

from sgcan.cli.logs import ThreadedLogHandler
from sgcan.cli.output import CommandError

if TYPE_CHECKING:
    from sgcan.manage.gateway import RunningGateway


def run(options: argparse.Namespace) -> int:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))

    # These imports are slow, so they come after the signal handlers are in place.
    from sgcan.manage.gateway import RunningGateway
    from sgcan.profile.errors import ProfileError
    from sgcan.profile.store import Store
    from sgcan.system.loop import new_loop

    store = Store(options.profile)
    try:
        text, profile = store.load_to_run(store.read_bytes())
    except ProfileError as error:
        raise CommandError(error, status=2) from None
    with contextlib.suppress(ValueError, OSError):
        hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard_limit, hard_limit))
    # While a thread checks a profile for a reload, the loop waits this long after each system call.
    sys.setswitchinterval(0.0005)
    log = ThreadedLogHandler()
    logging.basicConfig(handlers=[log], level=logging.WARNING)
    logging.getLogger("sgcan").setLevel(logging.INFO)
    # python-can logs the same error at every retry. Our ports log it once.
    logging.getLogger("can").setLevel(logging.CRITICAL)

    async def main() -> None:
        gateway = RunningGateway(profile, store, text)
        if options.trace:
            gateway.engine.tracer.watchers.append(log.add)
        await _serve(gateway)

    try:
        with asyncio.Runner(loop_factory=new_loop) as runner:
            runner.run(main())
    finally:
        for number in (signal.SIGHUP, signal.SIGTERM, signal.SIGINT):
            signal.signal(number, signal.SIG_IGN)
        log.finish()
    return 0


async def _serve(gateway: "RunningGateway") -> None:
    """Run the gateway until SIGTERM or SIGINT, reload it on SIGHUP, and keep systemd informed."""
    from sgcan.system import systemd

    loop, log = asyncio.get_running_loop(), logging.getLogger("sgcan")
    reload_asked = asyncio.Event()

    async def start_and_reload() -> None:
        await gateway.start()
        gc.freeze()  # Otherwise a full garbage collection stops traffic while it walks every module.
        ports = gateway.engine.ports.values()
        log.info("ready: %d of %d ports up", sum(port.up for port in ports), len(ports))
        while True:
            systemd.notify("READY=1")
            await reload_asked.wait()
            reload_asked.clear()
            systemd.notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
            await gateway.reload_soon()

    running, watchdog = asyncio.create_task(start_and_reload()), asyncio.create_task(systemd.feed_watchdog())
    loop.add_signal_handler(signal.SIGHUP, reload_asked.set)
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, running.cancel)
    try:
        with contextlib.suppress(asyncio.CancelledError):
            await running
    finally:
        systemd.notify("STOPPING=1")
        watchdog.cancel()
        await gateway.stop()
        log.info("stopped")
