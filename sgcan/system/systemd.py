"""Readiness and the watchdog, by the protocol of sd_notify(3)."""

import asyncio
import contextlib
import os
import socket


def notify(state: str) -> None:
    """Tell systemd a state such as `READY=1`. Does nothing outside systemd."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, kind) as sock:
            sock.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


async def feed_watchdog() -> None:
    """Feed systemd's watchdog from the event loop that carries the traffic, so that a hang shows."""
    interval = os.environ.get("WATCHDOG_USEC", "")
    if interval.isdecimal() and int(interval) and os.environ.get("WATCHDOG_PID") in (None, str(os.getpid())):
        while True:
            notify("WATCHDOG=1")
            await asyncio.sleep(int(interval) / 3e6)
