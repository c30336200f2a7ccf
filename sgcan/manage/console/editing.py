"""`/api/profile`: reading and saving the profile, with its secrets masked."""

import asyncio
import contextlib
import hashlib
import json
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit
from aiohttp import web

from sgcan.manage import control_client
from sgcan.profile import edit, load, masking, remote_edit
from sgcan.profile.errors import Mistake, ProfileError
from sgcan.profile.model import Profile
from sgcan.profile.store import Conflict, Store, TooLarge, revision_of
from sgcan.wire import words


def _problem(status: int, error: object) -> web.Response:
    found = error.mistakes[:100] if isinstance(error, ProfileError) else []
    mistakes = [{"key": list(m.key), "line": m.line, "message": m.message} for m in found]
    return web.json_response({"error": str(error), "mistakes": mistakes}, status=status)


class _Current(NamedTuple):
    """What an edit starts from: the file, or the running profile while the file is broken."""

    text: str
    profile: Profile  # What `text` loads as.
    tables: list[edit.RawTable]  # The tables of `text`, and of the broken file if that is still TOML.
    allow_any_path: bool
    revision: str | None  # None if the file is broken.
    etag: str | None


def _read_file(store: Store) -> _Current:
    """Raises ProfileError."""
    try:
        found = store.path.stat()  # First, so that an edit in between makes the ETag stale.
        stamp = found.st_ino, found.st_mtime_ns
    except OSError:
        stamp = 0, 0
    text, revision = store.read()
    profile, tables = store.check(text), tomllib.loads(text)
    # Secrets are masked, so that the ETag cannot confirm a guess. If one changes, so does the file's time.
    etag = hashlib.sha256(repr((stamp, masking.masked(tables))).encode()).hexdigest()[:32]
    return _Current(text, profile, [tables], profile.gateway.allow_any_path, revision, f'"{etag}"')


def _despite_broken_file(store: Store, running: str) -> _Current:
    profile = store.check(running)
    tables, allow_any_path = [tomllib.loads(running)], profile.gateway.allow_any_path
    with contextlib.suppress(ProfileError):
        tables.append(on_disk := load.read_toml(store.read().text, "profile"))
        with contextlib.suppress(ValueError, AttributeError, KeyError):
            allow_any_path = words.flag(on_disk["gateway"].get("allow_any_path", False))
    return _Current(running, profile, tables, allow_any_path, revision=None, etag=None)


class Editor:
    """The handlers that read, save and restore the profile, as TOML or JSON."""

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
            current = _read_file(self._store)  # In a broken file, secrets could not be told from the rest.
        except ProfileError as error:
            return _problem(409, error)
        self._served = current.revision
        if as_json:
            return _profile(json.dumps(current.profile.as_written()), True, current.etag)
        return _profile(edit.without_secrets(current.text), False, current.etag)

    async def put(self, request: web.Request) -> web.Response:
        body = await request.read()

        def compose(store: Store, old: _Current) -> str:
            if body.lstrip().startswith(b"{"):  # JSON: TOML never begins with a brace.
                text = edit.changed(old.text, old.profile.as_written(), _settings_in(body))
            else:
                text = load.decode(body, "profile")
            load.read_toml(text, "profile")
            if request.query.get("keep") == "console":
                text = edit.keeping_console(text, old.text)
            return edit.with_secrets(text, *old.tables)

        return await self._save(request, compose)

    async def restore(self, request: web.Request) -> web.Response:
        def compose(store: Store, old: _Current) -> str:
            store.check(defaults := store.defaults())
            return edit.keeping_console(defaults, old.text)

        return await self._save(request, compose)

    async def _save(self, request: web.Request, compose: Callable[[Store, _Current], str]) -> web.Response:
        """Save the text that `compose` makes of the old one, and have the gateway reload it."""
        if (store := self._store) is None:
            return _problem(
                403, "this gateway was given its profile by a program, so there is no file to change"
            )
        tags = request.headers.get("If-Match", "").split(",")
        asked = [tag.strip().removeprefix("W/").strip('"') for tag in tags]

        def save(running: str) -> str | None:
            """Returns the new ETag."""
            try:
                old = _read_file(store)
            except ProfileError:
                if "*" not in asked:
                    raise Conflict from None
                old = _despite_broken_file(store, running)
            if any(asked):
                is_current = "*" in asked or old.etag in [f'"{tag}"' for tag in asked]
            else:
                is_current = old.revision == (self._served or revision_of(running))
            if not is_current:
                raise Conflict
            text = compose(store, old)
            remote_edit.check(text, store, old.tables, old.allow_any_path)
            self._served = store.save(text, old.revision)
            with contextlib.suppress(ProfileError):
                if (new := _read_file(store)).revision == self._served:
                    return new.etag
            return None

        async with self._saving:
            running = (await control_client.ask(self._control, "text"))["text"]
            try:
                etag = await asyncio.to_thread(save, running)
            except Conflict as error:
                return _problem(409, error)
            except ValueError as error:
                return _problem(400, error)
            except OSError as error:
                status = 400 if isinstance(error, TooLarge) else 500
                return _problem(status, f"cannot save ({error.strerror}); the old profile is unchanged")
            outcome = await control_client.ask(self._control, "reload", timeout=60)
        if "error" in outcome:
            return _problem(500, f"saved, but not running: {outcome['error']}")
        return web.json_response({"saved": True}, headers={"ETag": etag} if etag else None)


def _settings_in(body: bytes) -> dict[str, Any]:
    try:
        settings = json.loads(body)
        if isinstance(settings, dict) and _depth(settings) <= 8:
            return settings
    except (ValueError, RecursionError):
        pass
    raise ProfileError("profile", [Mistake((), "send a JSON object, shaped as GET gives it")])


def _depth(value: object) -> int:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return 1 + max(map(_depth, inner), default=0)


def _profile(text: str, as_json: bool, etag: str | None) -> web.Response:
    kind = "application/json" if as_json else "application/toml"
    return web.Response(text=text, content_type=kind, headers={"ETag": etag or '""'})
