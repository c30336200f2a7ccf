"""The Python API."""

import asyncio
import os
import threading
from collections.abc import Coroutine
from typing import Any, Self, TypeVar

from sgcan.manage.gateway import RunningGateway
from sgcan.profile.errors import ProfileError
from sgcan.profile.load import load_profile, parse_profile
from sgcan.profile.model import Profile
from sgcan.system.loop import new_loop

__all__ = ["Gateway", "Profile", "ProfileError", "load_profile", "parse_profile"]

T = TypeVar("T")


class Gateway:
    """Runs a profile on a thread of its own, inside `with` or `async with`.

    Entering returns once every port has had its first try at opening.
    """

    def __init__(self, profile: Profile | str | os.PathLike[str]) -> None:
        self._profile = profile if isinstance(profile, Profile) else load_profile(profile)
        self._running: tuple[asyncio.AbstractEventLoop, threading.Thread] | None = None

    def __enter__(self) -> Self:
        if self._running:
            raise RuntimeError("this gateway is already running")
        loop = new_loop()
        self._running = loop, threading.Thread(target=loop.run_forever, name="sgcan", daemon=True)
        self._running[1].start()
        try:
            self._call(self._start())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self._running:
            loop, thread = self._running
            try:
                self._call(self._stop())
            finally:
                self._running = None
                loop.call_soon_threadsafe(loop.stop)
                thread.join()
                loop.close()

    async def __aenter__(self) -> Self:
        return await asyncio.to_thread(self.__enter__)

    async def __aexit__(self, *_: object) -> None:
        await asyncio.to_thread(self.__exit__)

    def status(self) -> dict[str, Any]:
        """The state and counters of every port and route, as `sgcan status --json` prints them."""
        if not self._running:
            raise RuntimeError("this gateway is not running; use it in a `with` block")
        return self._call(self._status())

    def _call(self, work: Coroutine[Any, Any, T]) -> T:
        assert self._running is not None
        return asyncio.run_coroutine_threadsafe(work, self._running[0]).result()

    async def _start(self) -> None:
        self._gateway = RunningGateway(self._profile)
        await self._gateway.start()

    async def _status(self) -> dict[str, Any]:
        return self._gateway.status()

    async def _stop(self) -> None:
        await self._gateway.stop()
        if others := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in others:
                task.cancel()
            await asyncio.wait(others)
        await asyncio.sleep(0)  # Transports close their sockets on the loop's next iteration.
