"""The handlers that take an uploaded DBC file or register map, and list a DBC file's signals."""

import asyncio
import os
import re
import tempfile
from pathlib import Path

from aiohttp import web

from sgcan.manage.console.access import Denied
from sgcan.manage.console.editing import editable
from sgcan.manage.console.proposal import read_file
from sgcan.profile import dbc_file, remote_edit, source_maps
from sgcan.profile.store import Store

MOST_FILES = 100  # Of one kind.
_WORKBOOKS = (".xlsx", ".xls", ".ods")


async def upload(store: Store | None, request: web.Request) -> web.Response:
    folder, name = editable(store).path.parent, request.query.get("name", "")
    suffix = (
        ".dbc"
        if request.query.get("key") != "map"
        else next(filter(name.lower().endswith, _WORKBOOKS), ".csv")
    )
    data = await request.clone(client_max_size=dbc_file.MAX_BYTES + 1).read()
    try:
        return web.json_response({"name": await asyncio.to_thread(_keep, name, suffix, data, folder)})
    except (ValueError, OSError) as error:
        raise Denied(400, getattr(error, "strerror", None) or str(error)) from None


async def signals(store: Store | None, request: web.Request) -> web.Response:
    route, name = request.query.get("route", ""), request.query.get("dbc", "").strip()
    try:
        return web.json_response({"signals": await asyncio.to_thread(_signals, editable(store), route, name)})
    except ValueError as error:
        raise Denied(400, str(error)) from None


def _signals(store: Store, route: str, name: str) -> list[tuple[str, str]]:
    """The name and unit of each, if a save could give the route that file."""
    old = read_file(store)
    refused = remote_edit.refused_paths({"routes": {route: {"dbc": name}}}, store, old.tables)
    if refused and not old.allow_any_path:
        raise ValueError(refused[0].message)
    return [(key, each.unit) for key, each in dbc_file.load(name, store.path.parent).signals.items()]


def _keep(name: str, suffix: str, data: bytes, folder: Path) -> str:
    """Check and store a file, and return the name that it got. Raises ValueError or OSError.

    It replaces no file, since the running profile or its defaults may need the old one.
    """
    stem = re.sub(rf"(?i)\{suffix}$", "", name)
    stem = re.sub(r"[^\w .+-]", "_", stem).strip(" .")[:60] or "signals"
    with tempfile.TemporaryDirectory(prefix=".upload", dir=folder) as scratch:
        with open(staged := Path(scratch, stem + suffix), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if suffix == ".dbc":
            dbc_file.load(staged.name, staged.parent, wanted=dbc_file.Needed())
        else:
            source_maps.load(staged.name, staged.parent)
        has_room = len(list(folder.glob(f"*{suffix}"))) < MOST_FILES
        for path in (folder / f"{stem}{f'-{n}' if n > 1 else ''}{suffix}" for n in range(1, MOST_FILES + 1)):
            if path.is_file() and path.read_bytes() == data:
                return path.name
            if has_room and not os.path.lexists(path):
                return staged.rename(path).name
    raise ValueError(f"the profile's folder has {MOST_FILES} {suffix} files; delete some on the gateway")
