"""The gateway's side of the console: it binds the socket and keeps the process alive."""

import asyncio
import contextlib
import json
import socket
import subprocess
from typing import Any, Protocol

from sgcan.manage.console import certificates
from sgcan.manage.control import ControlServer
from sgcan.manage.gateway_handle import GatewayHandle
from sgcan.profile.model import ConsoleSettings
from sgcan.system import child, sockets
from sgcan.system.address import Address
from sgcan.system.errors import OpenError, explain
from sgcan.system.service import Service
from sgcan.system.threads import call_on_loop, in_thread, read_files, spawn


class ConsoleGatewayHandle(GatewayHandle, Protocol):
    control: ControlServer


class ConsoleService(Service):
    """Runs `server` as a child process on a socket that the gateway binds, and restarts it."""

    def __init__(self, listen: Address, gateway: ConsoleGatewayHandle) -> None:
        super().__init__("console")
        self._address, self._gateway = listen, gateway
        self._listener: socket.socket | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._config: dict[str, Any] = {}

    @property
    def address(self) -> str:
        return f"http{'s' if self._config.get('tls') else ''}://{self._address}/"

    def _read_config(self) -> tuple[dict[str, Any], list[str]]:
        """What the process needs to know, and any warnings. This blocks, since it reads the secrets."""
        gateway, settings = self._gateway, self._gateway.profile.console or ConsoleSettings()
        hashed = settings.password_hash.reveal().strip() if settings.password_hash else None
        if hashed is not None and not hashed.startswith("$argon2"):
            raise OpenError("`password_hash` does not hold a hash; `sgcan passwd --print` makes one")
        if not hashed and not self._address.loopback:
            raise OpenError(f"{self._address.host} is not loopback, and there is no password")
        warnings = []
        try:
            tls = certificates.read(settings.tls)
        except (OSError, ValueError) as error:
            tls = self._config.get("tls", {})
            # Keep the old certificate, unless the profile now demands client certificates and it did not.
            if not tls or (settings.tls and settings.tls.ca and "ca" not in tls):
                raise
            warnings = [f"keeps its old certificate: {explain(error)}"]
        return {
            "control": str(gateway.control.path),
            "profile": str(gateway.store.path) if gateway.store else None,
            "user": settings.user,
            "hash": hashed,
            "tls": tls,
        }, warnings

    async def _current_config(self) -> dict[str, Any]:
        while True:
            profile = self._gateway.profile
            config, warnings = await read_files(self._read_config)
            if profile is self._gateway.profile:  # Otherwise a reload came meanwhile, so read again.
                self._set_warnings(warnings)
                return config

    async def _open(self) -> None:
        if not self._gateway.control.up:
            raise OpenError(f"it needs the control socket: {self._gateway.control.error}")
        self._listener = await sockets.bind(self._address, socket.SOCK_STREAM)
        self._address = sockets.address_of(self._listener.getsockname())
        self._config = await self._current_config()
        self._listener.listen(128)
        self._spawn(self._listener)

    async def refresh(self) -> None:
        """Start a new process for a new login or certificate. The socket stays open meanwhile."""
        try:
            config = await self._current_config()
            if config != self._config and (old := self._retire()) and old.stdout:
                with contextlib.suppress(TimeoutError):  # It closes stdout when it stops accepting clients.
                    await asyncio.wait_for(in_thread(old.stdout.read), 10)
                self._config = config
                if self._listener and not self._process:
                    self._spawn(self._listener)
        except (OSError, ValueError, OpenError) as error:
            self.fail(error)

    def _spawn(self, listener: socket.socket) -> None:
        with certificates.as_descriptors(self._config["tls"]) as tls:
            command, environment = child.command("sgcan.manage.console.server")
            self._process = process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=[listener.fileno(), *tls.values()],
                env=environment,
                process_group=0,
                bufsize=0,
            )
        spawn(lambda: call_on_loop(self._loop, self._ended, process, process.wait()))
        assert process.stdin is not None
        process.stdin.write(json.dumps(self._config | {"fd": listener.fileno(), "tls": tls}).encode() + b"\n")

    def _ended(self, process: subprocess.Popen[bytes], code: int) -> None:
        if process is self._process:
            self.fail(f"its process ended with status {code}")

    def _retire(self) -> subprocess.Popen[bytes] | None:
        """Close the process's standard input. It then finishes its answers and exits.

        That also happens if the gateway dies, so it never outlives us.
        """
        process, self._process = self._process, None
        if process and process.stdin:
            process.stdin.close()
            self._loop.call_later(15, process.kill)
        return process

    def _close(self) -> None:
        self._retire()
        if self._listener:
            self._listener.close()
            self._listener = None
