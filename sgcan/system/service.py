"""The one way in which ports and listeners open, go down and come back."""

import asyncio
import contextlib
import logging
from time import monotonic

from sgcan.system.errors import explain
from sgcan.system.log import RateLimitedLog

RETRY_S = 0.5


class Service:
    quiet = False  # Whether coming up is too plain to log.

    def __init__(self, label: str) -> None:
        self.log = RateLimitedLog(label)
        self.up = False
        self.error = "not opened yet"
        self.outages = 0
        self.first_attempt = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._lost = asyncio.Event()
        self._lost.set()
        self._task: asyncio.Task[None] | None = None

    @property
    def place(self) -> str:
        raise NotImplementedError

    async def _open(self) -> None:
        raise NotImplementedError

    def _close(self) -> None:
        """Release whatever `_open` took, even if it failed half-way."""
        raise NotImplementedError

    def _up_changed(self) -> None:
        """`up` has changed."""

    async def refresh(self) -> None:
        """The profile was reloaded with our settings unchanged; files that it names may have changed."""

    def start(self) -> None:
        self._task = asyncio.create_task(self._supervise())

    async def stop(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        self._lost.set()
        if self.up:
            self.up, self.error = False, "stopped"
            self._up_changed()
        self._close()

    def fail(self, why: str | BaseException) -> None:
        """Close at once. Opening again follows."""
        if not self._lost.is_set():
            self._lost.set()
            self._go_down(why if isinstance(why, str) else explain(why))
            self._close()

    def _go_down(self, why: str) -> None:
        if self.up or why != self.error:
            self.log.write(logging.WARNING, f"down: {why}")
        self.error = why
        if self.up:
            self.up = False
            self.outages += 1
            self._up_changed()

    def _come_up(self) -> None:
        self.up, self.error = True, ""
        self.log.write(logging.DEBUG if self.quiet else logging.INFO, f"up: {self.place}")
        self._up_changed()

    async def _supervise(self) -> None:
        while True:
            began = monotonic()
            try:
                await self._open()
            except Exception as error:  # Backends raise whatever they like.
                with contextlib.suppress(OSError):
                    self._close()
                self._go_down(explain(error))
            else:
                self._lost.clear()
                self._come_up()
            self.first_attempt.set()
            await self._lost.wait()
            await asyncio.sleep(max(began + RETRY_S - monotonic(), 0.05))
