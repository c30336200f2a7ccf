"""The gateway's side of the console: it binds the socket and keeps the process alive."""

import contextlib
import json
import os
import socket
import subprocess
import sys
from pathlib import Path
from typing import Protocol

from sgcan.manage.control import Control
from sgcan.manage.host import Host
from sgcan.ports import sockets
from sgcan.ports.service import Service, Trouble
from sgcan.ports.threads import in_thread, post, spawn
from sgcan.profile.model import Console
from sgcan.profile.tls import server_context


class ConsoleHost(Host, Protocol):
    control: Control


class ConsoleChild(Service):
    def __init__(self, settings: Console, host: ConsoleHost) -> None:
        super().__init__("console")
        self._settings, self._host = settings, host
        self._address = settings.listen
        self._process: subprocess.Popen[bytes] | None = None
        self._secrets: object = None

    @property
    def place(self) -> str:
        return f"http{'s' if self._settings.tls else ''}://{self._address}/"

    def _read_secrets(self) -> tuple[str | None, dict[str, str], list[bytes]]:
        """The hash, the TLS files' paths, and their contents. Blocks."""
        secret, tls = self._settings.password_hash, self._settings.tls
        hashed = secret.reveal().strip() if secret else None
        if hashed is not None and not hashed.startswith("$argon2"):
            raise Trouble("`password_hash` does not hold a hash; `sgcan passwd --print` makes one")
        if not tls:
            return hashed, {}, []
        server_context(tls)
        files = {key: str(file.path) for key in ("ca", "cert", "key") if (file := getattr(tls, key))}
        return hashed, files, [Path(path).read_bytes() for path in files.values()]

    async def refresh(self) -> None:
        with contextlib.suppress(OSError, ValueError, Trouble):
            if await in_thread(self._read_secrets) != self._secrets:
                self.fail("restarting with a new password or certificate")

    async def _open(self) -> None:
        host = self._host
        if not host.control.up:
            raise Trouble(f"it needs the control socket: {host.control.error}")
        self._secrets = hashed, tls, _ = await in_thread(self._read_secrets)
        with await sockets.bound(self._address, socket.SOCK_STREAM) as listener:
            listener.listen(128)
            self._address = sockets.address_of(listener.getsockname())
            if not hashed and not self._address.loopback:
                raise Trouble(f"{self._settings.listen.host} is not loopback here, and there is no password")
            orders = {
                "fd": listener.fileno(),
                "control": str(host.control.path),
                "profile": str(host.store.path) if host.store else None,
                "user": self._settings.user,
                "hash": hashed,
                "tls": tls,
            }
            # It imports what we would, and no module from the current folder.
            self._process = process = subprocess.Popen(
                [sys.executable, "-P", "-m", "sgcan.manage.console.server"],
                stdin=subprocess.PIPE,
                pass_fds=[listener.fileno()],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                process_group=0,
                bufsize=0,
            )
        spawn(lambda: post(self._loop, self._ended, process, process.wait()))
        assert process.stdin is not None
        process.stdin.write(json.dumps(orders).encode() + b"\n")

    def _ended(self, process: subprocess.Popen[bytes], code: int) -> None:
        if process is self._process:
            self.fail(f"its process ended with status {code}")

    def _close(self) -> None:
        """The end of its input tells it to finish its answers and exit. So it never outlives us."""
        process, self._process = self._process, None
        if process and process.stdin:
            process.stdin.close()
            self._loop.call_later(15, process.kill)
