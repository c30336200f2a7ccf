"""Keeps blocking calls off the loop. The threads are daemons, so a hung driver cannot delay an exit."""

import asyncio
import contextlib
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from sgcan.contract.drops import Drop, Reason
from sgcan.wire.can.frame import SIZE, Batch

T = TypeVar("T")


def spawn(work: Callable[[], object]) -> threading.Thread:
    thread = threading.Thread(target=work, name="sgcan", daemon=True)
    thread.start()
    return thread


def post(loop: asyncio.AbstractEventLoop, callback: Callable[..., object], *args: Any) -> None:
    with contextlib.suppress(RuntimeError):  # The loop has closed.
        loop.call_soon_threadsafe(callback, *args)


async def in_thread(work: Callable[[], T], discard: Callable[[T], object] | None = None) -> T:
    """`discard` gets the result if the caller has stopped waiting for it."""
    loop = asyncio.get_running_loop()
    future: asyncio.Future[T] = loop.create_future()

    def succeed(result: T) -> None:
        if not future.done():
            future.set_result(result)
        elif discard:
            spawn(lambda: discard(result))

    def fail(error: Exception) -> None:
        if not future.done():
            future.set_exception(error)

    def run() -> None:
        try:
            post(loop, succeed, work())
        except Exception as error:
            post(loop, fail, error)

    spawn(run)
    return await future


class Inbox:
    """Hands frames from any thread to the loop, as many at a time as have gathered."""

    MOST = 65536 * SIZE

    def __init__(self, deliver: Callable[[Batch], object], drop: Callable[[Drop], object]) -> None:
        self._loop = asyncio.get_running_loop()
        self._deliver, self._drop = deliver, drop
        self._lock = threading.Lock()
        self._waiting = bytearray()
        self._lost = 0

    def put(self, batch: Batch) -> None:
        with self._lock:
            if not self._waiting:
                post(self._loop, self._drain)
            if len(self._waiting) < self.MOST:
                self._waiting += batch
            else:
                self._lost += len(batch) // SIZE

    def _drain(self) -> None:
        with self._lock:
            batch, lost = bytes(self._waiting), self._lost
            self._waiting.clear()
            self._lost = 0
        if lost:
            self._drop(Drop(Reason.RX_OVERFLOW, lost))
        for at in range(0, len(batch), 256 * SIZE):
            self._deliver(batch[at : at + 256 * SIZE])


class Writer:
    """A sink for an outbox, around a call that blocks. It holds one piece of at most `most` bytes."""

    def __init__(
        self,
        send: Callable[[bytes], int],
        most: int,
        ready: Callable[[], None],
        failed: Callable[[Exception], None],
    ) -> None:
        self._most = most
        self._loop = asyncio.get_running_loop()
        self._send, self._ready, self._failed = send, ready, failed
        self._change = threading.Condition()
        self._piece = b""
        self._closed = False
        self.thread = spawn(self._run)

    def write(self, data: bytes) -> int:
        with self._change:
            if self._piece:
                return 0
            self._piece = data[: self._most]
            self._change.notify()
            return len(self._piece)

    def backlog(self) -> int:
        return len(self._piece)

    def purge(self) -> bool:
        with self._change:
            self._piece = b""
        return True

    def close(self) -> None:
        with self._change:
            self._closed = True
            self._change.notify()

    def _run(self) -> None:
        while True:
            with self._change:
                self._change.wait_for(lambda: self._piece or self._closed)
                piece = self._piece
            if self._closed:
                return
            try:
                taken = self._send(piece)
            except Exception as error:
                if not self._closed:
                    post(self._loop, self._failed, error)
                return
            with self._change:
                if self._piece is piece:
                    self._piece = piece[taken:]
                if not self._piece:
                    post(self._loop, self._ready)
