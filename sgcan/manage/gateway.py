"""One running gateway: its engine, and the services around it."""

import asyncio
import gc
import logging
import os
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from sgcan.engine.engine import Engine
from sgcan.manage.control import ControlServer
from sgcan.profile import describe
from sgcan.profile.errors import ProfileError
from sgcan.profile.model import Profile
from sgcan.profile.store import Store
from sgcan.system.clock import monotonic
from sgcan.system.log import logger
from sgcan.system.service import Service, first_attempts
from sgcan.system.text import printable
from sgcan.system.threads import in_thread, read_files
from sgcan.version import __version__


class _Wanted(NamedTuple):
    """A service that the profile asks for."""

    settings: object  # A running service is restarted when this changes.
    build: Callable[[], Service]


class RunningGateway:
    """Starts, reloads and stops the engine, the control socket, and the profile's other services."""

    def __init__(self, profile: Profile, store: Store | None = None, text: str = "") -> None:
        """Without a `store`, the profile cannot be changed or reloaded. `text` is what it was read from."""
        self.profile, self.store, self.text = profile, store, text
        self.engine = Engine()
        self.control = ControlServer(self)
        self.reload_error = ""
        self._services: dict[str, Service] = {}
        self._settings: dict[str, object] = {}
        self._started = monotonic()
        self._changing = asyncio.Lock()
        self._reloads: set[asyncio.Task[bool]] = set()

    async def start(self) -> None:
        """Returns once every port and listener has tried once to open."""
        async with self._changing:
            self.control.start()
            await self.control.first_attempt.wait()
            await self._apply(self.profile)
        await first_attempts([*self.engine.ports.values(), *self._services.values()])

    async def stop(self) -> None:
        for task in self._reloads:
            task.cancel()
        async with self._changing:
            self.store = None
            await self.engine.stop()
            await self.control.stop()
            await asyncio.gather(*(service.stop() for service in self._services.values()))

    def reload_soon(self) -> "asyncio.Task[bool]":
        """Start a reload, whose result is whether the new profile was accepted.

        It is a task of its own, since it may stop the service that asked for it. Reloads make their changes
        one after another, but none holds up the next while it waits for its new ports to open.
        """
        task = asyncio.create_task(self._reload())
        self._reloads.add(task)
        task.add_done_callback(self._reloads.discard)
        return task

    async def _reload(self) -> bool:
        async with self._changing:
            if (store := self.store) is None:
                return False
            try:
                raw = await read_files(store.read_bytes)
                text, profile = await in_thread(lambda: store.load_to_run(raw))
                await self._apply(profile)
            except Exception as error:
                self.reload_error = str(error)
                self.engine.tracer.happened("reload", f"refused: {'; '.join(str(error).splitlines()[:3])}")
                logger.error(
                    "reload refused; the old profile keeps running",
                    exc_info=not isinstance(error, ProfileError | OSError),
                )
                for line in self.reload_error.splitlines():
                    logger.error("%s", printable(line))
                return False
            self.text, self.reload_error = text, ""
            self.engine.tracer.happened("reload", "the profile was reloaded")
        await first_attempts([*self.engine.ports.values(), *self._services.values()])
        gc.collect()  # The old routes are in reference cycles, and could stay for days.
        logger.info("reloaded")
        return True

    async def _apply(self, profile: Profile) -> None:
        for warning in await in_thread(lambda: list(describe.warnings(profile))):
            logger.log(logging.WARNING, "%s", printable(warning))
        await self.engine.apply(profile)
        self.profile = profile
        wanted = self._wanted(profile)
        for name in list(self._services):
            if name not in wanted or wanted[name].settings != self._settings[name]:
                await self._services.pop(name).stop()
        for name, (settings, build) in wanted.items():
            if name in self._services:
                await self._services[name].refresh()
            else:
                self._settings[name], self._services[name] = settings, build()
                self._services[name].start()

    def _wanted(self, profile: Profile) -> dict[str, _Wanted]:
        """The services that the profile asks for, by name. Each is imported only if it is used."""
        wanted: dict[str, _Wanted] = {}
        if record := profile.record:  # First, so that it misses nothing. It takes new settings as it runs.
            from sgcan.manage.recorder import RecorderService

            wanted["record"] = _Wanted(settings=None, build=lambda: RecorderService(record, self))
        if probe := profile.probe:
            from sgcan.manage.probe import ProbeService

            wanted["probe"] = _Wanted(settings=probe, build=lambda: ProbeService(probe, self.engine))
        if at := profile.at:
            from sgcan.manage.at.services import SerialAtService, UdpAtService

            if listen := at.listen:
                wanted["at"] = _Wanted(settings=listen, build=lambda: UdpAtService(listen, self))
            if line := self.engine.ports.get(at.serial or ""):
                wanted["at-serial"] = _Wanted(settings=line, build=lambda: SerialAtService(line, self))
        if console := profile.console:
            from sgcan.manage.console.child import ConsoleService

            wanted["console"] = _Wanted(
                settings=console.listen, build=lambda: ConsoleService(console.listen, self)
            )
        return wanted

    @property
    def uptime(self) -> float:
        return monotonic() - self._started

    def status(self) -> dict[str, Any]:
        engine = self.engine.status()
        return {
            "name": self.profile.gateway.name,
            "version": __version__,
            "pid": os.getpid(),
            "profile": str(self.store.path) if self.store else None,
            "time": round(time.time(), 3),
            "uptime_s": round(self.uptime, 3),
            "healthy": all(port["up"] for port in engine["ports"].values())
            and not any(
                each.get("error") for group in ("sources", "routes") for each in engine[group].values()
            ),
            "reload_error": self.reload_error,
            **engine,
            "services": {
                name: {
                    "place": service.address,
                    "up": service.up,
                    "error": service.error,
                    "warnings": service.warnings if service.up else [],
                }
                for name, service in self._services.items()
            },
        }
