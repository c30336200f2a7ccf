"""Finds the control sockets of running gateways, and talks to them. The protocol is one JSON value a line."""

import asyncio
import contextlib
import json
import os
import stat
from collections.abc import AsyncGenerator, AsyncIterator, Iterator
from pathlib import Path
from typing import Any

from sgcan.contract.trace import TraceEntry

_LONGEST_LINE = 64 << 20
_IN_HEX = [at for at, kind in enumerate(TraceEntry.__annotations__.values()) if kind is bytes]


def our_folder() -> Path:
    """The folder in which this process puts its control socket."""
    chosen = os.environ.get("SGCAN_RUNTIME_DIR") or os.environ.get("RUNTIME_DIRECTORY", "").partition(":")[0]
    login = os.environ.get("XDG_RUNTIME_DIR")
    if not chosen and login and os.access(login, os.W_OK):
        return Path(login, "sgcan")
    return Path(chosen or f"/tmp/sgcan-{os.geteuid()}")


def sockets() -> list[Path]:
    """Every control socket that we may use. Some may be stale, left by a gateway that was killed."""
    folders = [our_folder()]
    if "SGCAN_RUNTIME_DIR" not in os.environ:
        user = os.geteuid()
        folders += [Path(f"/tmp/sgcan-{user}"), Path(f"/run/user/{user}/sgcan"), *Path("/run").glob("sgcan*")]
    found: dict[Path, None] = {}
    for folder in folders:
        with contextlib.suppress(OSError):
            if (
                os.geteuid() == folder.stat().st_uid
                or folder.parent == Path("/run")
                or folder == our_folder()
            ):
                found |= dict.fromkeys(sorted(folder.glob("*.sock")))
    return list(found)


def claim(folder: Path) -> None:
    """Make the folder if it is missing. Raises OSError if another user could change it."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.geteuid() or not stat.S_ISDIR(found.st_mode) or found.st_mode & 0o022:
        raise OSError(f"{folder} is not ours alone; set SGCAN_RUNTIME_DIR to a private folder")


@contextlib.contextmanager
def short_name(path: Path) -> Iterator[str]:
    """A short path to the same file, since a Unix socket's address holds only 107 bytes."""
    folder = os.open(path.parent, os.O_PATH)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)


@contextlib.asynccontextmanager
async def _request(path: Path, request: dict[str, Any]) -> AsyncIterator[asyncio.StreamReader]:
    with short_name(path) as name:
        reader, writer = await asyncio.open_unix_connection(name, limit=_LONGEST_LINE)
    try:
        writer.write(json.dumps(request).encode() + b"\n")
        yield reader
    finally:
        writer.close()


async def ask(path: Path, do: str, timeout: float = 5, **details: Any) -> dict[str, Any]:
    """Send the request `do`, and return the answer. Raises OSError if the gateway is gone or silent."""
    async with asyncio.timeout(timeout), _request(path, {"do": do, **details}) as reader:
        line = await reader.readline()
    if not line.endswith(b"\n"):
        raise ConnectionResetError("the gateway has stopped")
    answer: dict[str, Any] = json.loads(line)
    return answer


async def watch(path: Path, most_a_second: int = 0) -> AsyncGenerator[TraceEntry | int, None]:
    """Trace entries, until the gateway stops. A number says how many were skipped; the first item is 0."""
    async with _request(path, {"do": "watch", "most": most_a_second}) as reader:
        while (line := await reader.readline()).endswith(b"\n"):
            item = json.loads(line)
            if isinstance(item, int):
                yield item
            else:
                parts: list[Any] = [
                    bytes.fromhex(part) if at in _IN_HEX else part for at, part in enumerate(item)
                ]
                yield TraceEntry(*parts)
