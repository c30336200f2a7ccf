"""Keeps a port or listener open: opens it, closes it when it fails, and tries again."""

import asyncio
import contextlib
import logging
from collections.abc import Iterable

from sgcan.system.clock import monotonic
from sgcan.system.errors import OpenError, explain
from sgcan.system.log import RateLimitedLog

RETRY_S = 0.5
FIRST_ATTEMPT_S = 15.0  # How long a start or a reload waits for a port to open. A driver may hang.
_STOPPED = "stopped"


class Service:
    """Something that is up or down, and comes back by itself. A subclass gives `_open` and `_close`."""

    logs_up_as_debug = False
    retry_s = RETRY_S

    def __init__(self, label: str) -> None:
        self.log = RateLimitedLog(label)
        self.up = False
        self.error = "not opened yet"
        self.warnings: list[str] = []  # The ways in which it differs from its profile.
        self.outages = 0
        self._why_kept_down = ""
        self.first_attempt = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._lost = asyncio.Event()
        self._lost.set()
        self._task: asyncio.Task[None] | None = None

    @property
    def address(self) -> str:
        """Its device or address, for the log and the status."""
        raise NotImplementedError

    @property
    def stopped(self) -> bool:
        """Whether `stop` took it down, and not a failure."""
        return self.error == _STOPPED

    async def _open(self) -> None:
        """Open it, or raise an error that says why not."""
        raise NotImplementedError

    def _close(self) -> None:
        """Release whatever `_open` took, even if it failed half-way."""
        raise NotImplementedError

    def _up_changed(self) -> None:
        """Called after it has come up or gone down."""

    async def refresh(self) -> None:
        """Called on a reload that keeps its settings. The files that they name may have changed."""

    def start(self) -> None:
        """Begin opening, in the background. `first_attempt` is set once that has worked or failed."""
        self._task = asyncio.create_task(self._supervise())

    async def stop(self) -> None:
        """Close for good."""
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        self.first_attempt.set()  # No attempt will follow, and a reload may be waiting for one.
        self._lost.set()
        if self.up:
            self.up, self.error = False, _STOPPED
            self._up_changed()
        self._close()

    def fail(self, why: str | BaseException) -> None:
        """Go down and close at once. It is opened again within `retry_s`."""
        if not self._lost.is_set():
            self._lost.set()
            self._go_down(why if isinstance(why, str) else explain(why))
            self._close()

    def keep_down(self, why: str) -> None:
        """Go down and stay so. With an empty `why`, it may open again."""
        self._why_kept_down = why
        if why:
            self.fail(why)

    def _reopen(self) -> None:
        """Close, to be opened again. It stays up unless that fails."""
        self._lost.set()
        self._close()

    async def _wait_to_retry(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    def _go_down(self, why: str) -> None:
        if self.up or why != self.error:
            self.log.write(logging.WARNING, f"down: {why}")
        self.error = why
        if self.up:
            self.up = False
            self.outages += 1
            self._up_changed()

    def _set_warnings(self, warnings: list[str]) -> None:
        """Show these in the status, and log those that did not hold before."""
        for text in warnings:
            if text not in self.warnings:
                self.log.write(logging.WARNING, text)
        self.warnings = warnings

    def _come_up(self) -> None:
        self.up, self.error = True, ""
        self.log.write(logging.DEBUG if self.logs_up_as_debug else logging.INFO, f"up: {self.address}")
        self._up_changed()

    async def _supervise(self) -> None:
        while True:
            began = monotonic()
            try:
                if not self._why_kept_down:
                    await self._open()
                if self._why_kept_down:  # Perhaps only since it began to open.
                    raise OpenError(self._why_kept_down)
            except Exception as error:  # Backends raise whatever they like.
                with contextlib.suppress(OSError):
                    self._close()
                self._go_down(explain(error))
            else:
                self._lost.clear()
                if not self.up:
                    self._come_up()
            self.first_attempt.set()
            await self._lost.wait()
            await self._wait_to_retry(max(began + self.retry_s - monotonic(), 0.05))


async def first_attempts(services: Iterable[Service]) -> None:
    """Wait until each has tried to open once, or was stopped, for at most `FIRST_ATTEMPT_S`."""
    services = list(services)
    try:
        async with asyncio.timeout(FIRST_ATTEMPT_S):
            for service in services:
                await service.first_attempt.wait()
    except TimeoutError:
        for service in services:
            if not service.first_attempt.is_set():
                service._go_down(f"still opening after {FIRST_ATTEMPT_S:g} s")
                service.first_attempt.set()
