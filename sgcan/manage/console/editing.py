"""`/api/profile`: reading and saving the one profile, with its secrets masked."""

import asyncio
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import tomlkit
from aiohttp import web

from sgcan.manage import control_client
from sgcan.profile import edit, load
from sgcan.profile.errors import Mistake, ProfileError
from sgcan.profile.store import Conflict, Saved, Store


def _problem(status: int, error: object) -> web.Response:
    found = error.mistakes[:100] if isinstance(error, ProfileError) else []
    mistakes = [{"key": list(m.key), "line": m.line, "message": m.message} for m in found]
    return web.json_response({"error": str(error), "mistakes": mistakes}, status=status)


class Editor:
    """The handlers that read, save and restore the profile, as TOML or JSON."""

    def __init__(self, control: Path, store: Store | None) -> None:
        self._control, self._store = control, store
        self._served: str | None = None  # Stands in for If-Match when a script sends none.
        self._saving = asyncio.Lock()

    async def get(self, request: web.Request) -> web.Response:
        as_json = "application/json" in request.headers.get("Accept", "").partition(",")[0]
        if self._store is None:
            settings = (await control_client.ask(self._control, "profile"))["settings"]
            return _profile(json.dumps(settings) if as_json else tomlkit.dumps(settings), as_json, "")
        try:
            text, revision = self._store.read()
            profile = self._store.check(text)  # In a broken file, secrets could not be told from the rest.
        except ProfileError as error:
            return _problem(409, error)
        self._served = revision
        return _profile(
            json.dumps(profile.as_written()) if as_json else edit.without_secrets(text), as_json, revision
        )

    async def put(self, request: web.Request) -> web.Response:
        body = await request.read()

        def compose(store: Store, old: Saved) -> str:
            if body.lstrip().startswith(b"{"):  # As TOML never does.
                text = edit.changed(old.text, store.check(old.text).as_written(), _settings_in(body))
            else:
                text = load.decode(body, "profile")
            load.read_toml(text, "profile")
            if request.query.get("keep") == "console":
                text = edit.keeping_console(text, old.text)
            return edit.with_secrets(text, old.text)

        return await self._save(request, compose)

    async def restore(self, request: web.Request) -> web.Response:
        def compose(store: Store, old: Saved) -> str:
            store.check(defaults := store.defaults())
            return edit.keeping_console(defaults, old.text)

        return await self._save(request, compose)

    async def _save(self, request: web.Request, compose: Callable[[Store, Saved], str]) -> web.Response:
        """Save the text that `compose` makes of the old one, and have the gateway reload it."""
        if (store := self._store) is None:
            return _problem(
                403, "this gateway was given its profile by a program, so there is no file to change"
            )
        async with self._saving:
            running = (await control_client.ask(self._control, "profile"))["revision"]
            expected = (
                request.headers.get("If-Match", "").removeprefix("W/").strip('"') or self._served or running
            )

            def save() -> str:
                old = store.read()
                if expected not in ("*", old.revision):
                    raise Conflict
                return store.save(compose(store, old), old.revision)

            try:
                self._served = revision = await asyncio.to_thread(save)
            except Conflict as error:
                return _problem(409, error)
            except ValueError as error:
                return _problem(400, error)
            except OSError as error:
                return _problem(500, f"cannot save ({error.strerror}); the old profile is unchanged")
            outcome = await control_client.ask(self._control, "reload", timeout=30)
        if "error" in outcome:
            return _problem(500, f"saved, but not running: {outcome['error']}")
        return web.json_response({"saved": True}, headers={"ETag": f'"{revision}"'})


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


def _profile(text: str, as_json: bool, revision: str) -> web.Response:
    kind = "application/json" if as_json else "application/toml"
    return web.Response(text=text, content_type=kind, headers={"ETag": f'"{revision}"'})
