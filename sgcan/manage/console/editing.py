"""The handlers that read and save the profile, with its secrets masked."""

import asyncio
import contextlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import tomlkit
from aiohttp import web
from pydantic import TypeAdapter

from sgcan.manage import control_client
from sgcan.manage.console import access
from sgcan.manage.console.access import Denied
from sgcan.manage.console.proposal import (
    Current,
    Proposal,
    Running,
    Wish,
    despite_broken_file,
    masked_broken_file,
    read_file,
)
from sgcan.profile import edit, load, masking
from sgcan.profile.errors import Key, ProfileError
from sgcan.profile.store import Conflict, Store, TooLarge, revision_of

_NAMES = TypeAdapter(dict[Literal["ports", "sources", "routes"], dict[str, str]])
_SECRETS = TypeAdapter(list[tuple[Key, str]])


def _problem(status: int, error: object) -> web.Response:
    found = error.mistakes[:100] if isinstance(error, ProfileError) else []
    mistakes = [{"key": list(m.key), "line": m.line, "message": m.message} for m in found]
    needs = {"needs_secrets": True} if isinstance(error, edit.MissingSecrets) else {}
    return web.json_response({"error": str(error), "mistakes": mistakes} | needs, status=status)


def editable(store: Store | None) -> Store:
    if store is None:
        raise Denied(403, "this gateway was given its profile by a program, so there is no file to change")
    return store


class Editor:
    """Reads, saves and restores. With `?preview`, a request to save only says what it would change."""

    def __init__(self, control: Path, store: Store | None) -> None:
        self._control, self._store = control, store
        self._served: str | None = None  # The revision last read or saved, for a PUT without If-Match.
        self._saving = asyncio.Lock()

    async def get(self, request: web.Request) -> web.Response:
        as_json = "application/json" in request.headers.get("Accept", "").partition(",")[0]
        if self._store is None:
            settings = (await control_client.ask(self._control, "profile"))["settings"]
            return _profile(json.dumps(settings) if as_json else tomlkit.dumps(settings), as_json, None)
        try:
            current = await asyncio.to_thread(read_file, self._store)
        except ProfileError as error:
            return _problem(409, error)
        self._served = current.revision
        if as_json:
            return _profile(json.dumps(current.settings), True, current.etag)
        return _profile(await asyncio.to_thread(edit.without_secrets, current.text), False, current.etag)

    async def export(self, request: web.Request) -> web.Response:
        """As `get`, but for a file that is passed on. It also gives one that has mistakes."""
        response = await self.get(request)
        try:
            text = masked_broken_file(editable(self._store)) if response.status == 409 else response.text
        except ProfileError as error:
            return _problem(409, error)
        return _profile(masking.masked_comments(text or ""), False, None)

    async def put(self, request: web.Request) -> web.Response:
        return await self._save(request, Wish(await request.read(), _keeps_console(request), {}, {}))

    async def save(self, request: web.Request) -> web.Response:
        """As `put`, but the page sends a form, with the file `profile`."""
        form = await _form(request)
        if not isinstance(file := form.get("profile"), web.FileField):
            return _problem(400, "send the file `profile`")
        return await self._save(request, _wish(file.file.read(), _keeps_console(request), form))

    async def restore(self, request: web.Request) -> web.Response:
        return await self._save(request, _wish(None, True, await _form(request)))

    def _unchanged_since_read(self, store: Store, if_match: str, running: Running) -> Current:
        """Raises Conflict."""
        asked = [tag.strip().removeprefix("W/").strip('"') for tag in if_match.split(",")]
        try:
            old = read_file(store)
        except ProfileError:
            old = despite_broken_file(store, running)
        if any(asked):
            is_current = "*" in asked or old.etag in [f'"{tag}"' for tag in asked]
        else:
            is_current = old.revision == (self._served or revision_of(running.text))
        if not is_current:
            raise Conflict
        return old

    async def _save(self, request: web.Request, wish: Wish) -> web.Response:
        store, is_preview = editable(self._store), "preview" in request.query

        def save(running: Running) -> tuple[dict[str, Any], str | None]:
            """Returns the answer so far, and the file's ETag."""
            old = self._unchanged_since_read(store, request.headers.get("If-Match", ""), running)
            proposal = Proposal(wish, store, old, running)
            if is_preview:
                return proposal.preview(), old.etag
            self._served, etag = store.save(proposal.text, old.revision), None
            with contextlib.suppress(ProfileError):
                if (new := read_file(store)).revision == self._served:
                    etag = new.etag
            return {"saved": True, "warnings": proposal.warnings}, etag

        async with self._saving:
            running = Running(**await control_client.ask(self._control, "text"))
            try:
                answer, etag = await asyncio.to_thread(save, running)
            except Conflict as error:
                return _problem(409, error)
            except ValueError as error:
                return _problem(400, error)
            except OSError as error:
                status = 400 if isinstance(error, TooLarge) else 500
                return _problem(status, f"cannot save ({error.strerror}); the old profile is unchanged")
            if not is_preview:
                if error_text := (await control_client.ask(self._control, "reload", timeout=60)).get("error"):
                    return _problem(500, f"saved, but not running: {error_text}")
                answer |= _outcome(await control_client.ask(self._control, "status"))
        return web.json_response(answer, headers={"ETag": etag} if etag else None)


def _keeps_console(request: web.Request) -> bool:
    return request.query.get("keep") == "console"


async def _form(request: web.Request) -> Mapping[str, object]:
    return await access.read_form(request, most_bytes=2 * load.MAX_BYTES)


def _wish(body: bytes | None, keeps_console: bool, form: Mapping[str, object]) -> Wish:
    try:
        names = _NAMES.validate_json(str(form.get("names", "{}")))
        return Wish(body, keeps_console, names, dict(_SECRETS.validate_json(str(form.get("secrets", "[]")))))
    except ValueError:
        raise Denied(400, "`names` or `secrets` cannot be read") from None


def _outcome(status: dict[str, Any]) -> dict[str, Any]:
    """What is down after a reload, and where the console is."""
    parts = [*status["ports"].items(), *((f"[{name}]", each) for name, each in status["services"].items())]
    down = {name: part["error"] for name, part in parts if not part["up"]}
    return {"down": down, "console": status["services"].get("console", {}).get("place")}


def _profile(text: str, as_json: bool, etag: str | None) -> web.Response:
    kind = "application/json" if as_json else "application/toml"
    return web.Response(text=text, content_type=kind, headers={"ETag": etag or '""'})
