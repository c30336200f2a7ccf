"""The one way in which ports and listeners open, go down and come back."""

import asyncio
import contextlib
import errno
import logging
import os
import socket
from time import monotonic

from sgcan.profile.tls import explain_certificate
from sgcan.system.text import printable

log = logging.getLogger("sgcan")
RETRY_S = 0.5

_REMEDIES = {
    errno.EADDRINUSE: "the address is in use; stop the other program or choose another port",
    errno.EADDRNOTAVAIL: "this host does not have that address (yet); check `ip address`",
    errno.ECONNREFUSED: "connection refused; check that the far side is listening",
    errno.ETIMEDOUT: "the far side does not answer; check the cable and the address",
}


class Trouble(Exception):
    """A fault whose text already says what to do."""


def explain(error: BaseException) -> str:
    if about_tls := explain_certificate(error):
        return about_tls
    if isinstance(error, socket.gaierror):
        return f"cannot resolve the name ({error.strerror})"
    if isinstance(error, TimeoutError):
        return _REMEDIES[errno.ETIMEDOUT]
    if isinstance(error, OSError) and error.errno:
        text = _REMEDIES.get(error.errno) or os.strerror(error.errno)
        return f"{error.filename}: {text}" if error.filename else text
    return str(error) or type(error).__name__


class Journal:
    """Logs at most a burst of lines a minute, so that a flapping link cannot fill the disk."""

    BURST = 12

    def __init__(self, label: str) -> None:
        self.label = label
        self._since = float("-inf")
        self._lines = 0

    def say(self, level: int, text: str, error: BaseException | None = None) -> None:
        if monotonic() - self._since > 60:
            self._since, self._lines = monotonic(), 0
        self._lines += 1
        if self._lines == self.BURST:
            text += " (no more of these for a minute; see `sgcan status`)"
        if self._lines <= self.BURST:
            log.log(level, "%s", printable(f"{self.label}: {text}"), exc_info=error)


class Service:
    quiet = False  # Whether coming up is too plain to log.

    def __init__(self, label: str) -> None:
        self.journal = Journal(label)
        self.up = False
        self.error = "not opened yet"
        self.outages = 0
        self.tried = asyncio.Event()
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

    def _changed(self) -> None:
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
            self._changed()
        self._close()

    def fail(self, why: str | BaseException) -> None:
        """Close at once. Opening again follows."""
        if not self._lost.is_set():
            self._lost.set()
            self._go_down(why if isinstance(why, str) else explain(why))
            self._close()

    def _go_down(self, why: str) -> None:
        if self.up or why != self.error:
            self.journal.say(logging.WARNING, f"down: {why}")
        self.error = why
        if self.up:
            self.up = False
            self.outages += 1
            self._changed()

    def _come_up(self) -> None:
        self.up, self.error = True, ""
        self.journal.say(logging.DEBUG if self.quiet else logging.INFO, f"up: {self.place}")
        self._changed()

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
            self.tried.set()
            await self._lost.wait()
            await asyncio.sleep(max(began + RETRY_S - monotonic(), 0.05))
