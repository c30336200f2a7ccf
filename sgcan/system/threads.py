"""Keeps blocking calls off the loop. The threads are daemons, so a hung driver cannot delay an exit."""

import asyncio
import contextlib
import threading
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
_READ_S = 5.0


def spawn(work: Callable[[], object]) -> threading.Thread:
    """Run `work` on a new thread."""
    thread = threading.Thread(target=work, name="sgcan", daemon=True)
    thread.start()
    return thread


def call_on_loop(loop: asyncio.AbstractEventLoop, callback: Callable[..., object], *args: Any) -> None:
    """From any thread, have the loop call `callback`. Does nothing once the loop has closed."""
    with contextlib.suppress(RuntimeError):  # The loop has closed.
        loop.call_soon_threadsafe(callback, *args)


async def in_thread(work: Callable[[], T], discard: Callable[[T], object] | None = None) -> T:
    """Run `work` on a thread and await its result. If the caller is cancelled, `discard` gets the result."""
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
            call_on_loop(loop, succeed, work())
        except Exception as error:
            call_on_loop(loop, fail, error)

    spawn(run)
    return await future


async def read_files(work: Callable[[], T]) -> T:
    """As `in_thread`, but raises OSError after `_READ_S`, since a pipe or a lost mount never answers."""
    try:
        async with asyncio.timeout(_READ_S):
            return await in_thread(work)
    except TimeoutError:
        raise OSError(f"a file could not be read within {_READ_S:g} s") from None
