"""Turns what the console is asked to save into a checked text, and says what that would change."""

import contextlib
import difflib
import hashlib
import json
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from sgcan.manage import trial
from sgcan.profile import describe, edit, listeners, load, masking, remote_edit
from sgcan.profile.edit import RawTable
from sgcan.profile.errors import Key, Mistake, ProfileError
from sgcan.profile.fields import MASK
from sgcan.profile.model import Profile
from sgcan.profile.named_paths import table_in
from sgcan.profile.store import Store
from sgcan.wire import words


class Running(NamedTuple):
    """The gateway's profile and process."""

    text: str
    settings: RawTable
    pid: int


class Current(NamedTuple):
    """What an edit starts from: the file, or the running profile while the file is broken."""

    text: str
    settings: RawTable  # What `text` loads as.
    tables: list[RawTable]  # The tables of `text`, and of the broken file if that is still TOML.
    allow_any_path: bool
    revision: str | None  # None if the file is broken.
    etag: str


def read_file(store: Store) -> Current:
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
    return Current(
        text, profile.as_written(), [tables], profile.gateway.allow_any_path, revision, f'"{etag}"'
    )


def despite_broken_file(store: Store, running: Running) -> Current:
    tables = [tomllib.loads(running.text)]
    allow_any_path = running.settings.get("gateway", {}).get("allow_any_path", False)
    with contextlib.suppress(ProfileError):
        tables.append(on_disk := load.read_toml(store.read().text, "profile"))
        with contextlib.suppress(ValueError, AttributeError, KeyError):
            allow_any_path = words.flag(on_disk["gateway"].get("allow_any_path", False))
    return Current(running.text, running.settings, tables, allow_any_path, revision=None, etag="*")


class Wish(NamedTuple):
    """What is to be saved."""

    body: bytes | None  # TOML, or settings as JSON. None for the defaults.
    keeps_console: bool
    names: edit.Names  # The settings have their ports and routes under the old names.
    secrets: Mapping[Key, str]  # For those that are masked.


class Proposal:
    """A profile that would load, and whose new addresses and files work. Raises ProfileError otherwise."""

    def __init__(self, wish: Wish, store: Store, old: Current, running: Running) -> None:
        self._old, self._old_masked = old, edit.without_secrets(old.text)
        self._old_place = _console_place(running.settings)
        self._masked = self._compose(wish, store)  # Only secrets that came with the wish are in it.
        trusted = [_renamed(tables, wish.names) for tables in old.tables]
        self.text = edit.with_secrets(self._masked, *trusted, typed=wish.secrets)
        settings, before = tomllib.loads(self.text), _renamed(tomllib.loads(running.text), wish.names)
        mistakes = list(listeners.clashes(settings, before))
        if not mistakes:
            self._profile: Profile = remote_edit.check(self.text, store, trusted, old.allow_any_path)
            mistakes = list(trial.mistakes(self._profile, settings, before, running.pid))
        if mistakes:
            raise load.error_with_lines("profile", self.text, mistakes)
        self.warnings = list(describe.warnings(self._profile))

    def _compose(self, wish: Wish, store: Store) -> str:
        if wish.body is None:
            text = store.defaults(self._old_masked)
        elif wish.body.lstrip().startswith(b"{"):  # JSON: TOML never begins with a brace.
            text = edit.changed(self._old_masked, self._old.settings, _settings_in(wish.body))
            text = edit.renamed(text, wish.names)
        else:
            text = load.decode(wish.body, "profile")
        load.read_toml(text, "profile")
        return edit.keeping_console(text, self._old_masked) if wish.keeps_console else text

    def preview(self) -> dict[str, Any]:
        new = edit.without_secrets(self._masked, typed_as=f"{MASK} (set anew)")
        changes = _diff(self._old_masked.splitlines(), new.splitlines())
        place = _console_place(self._profile.as_written())
        moved = {} if place == self._old_place else {"console": place}
        return {"changes": list(changes), "warnings": self.warnings} | moved


def _console_place(settings: RawTable) -> str | None:
    if listener := listeners.listeners(settings).get(("console", "listen")):
        return f"http{'s' * ('tls' in settings['console'])}://{listener.address}/"
    return None


def _diff(old: list[str], new: list[str]) -> Iterator[str]:
    """A unified diff. Each part is headed by the table in which it starts."""
    for line in list(difflib.unified_diff(old, new, n=2, lineterm=""))[2:]:
        if line.startswith("@@"):
            above = old[: max(int(line[4:].split()[0].split(",")[0]) - 1, 0)]
            line = "… " + next((each for each in reversed(above) if each.startswith("[")), "")
        yield line


def _renamed(tables: RawTable, names: edit.Names) -> RawTable:
    result = dict(tables)
    for group, new in names.items():
        old = table_in(tables, group)
        result[group] = {name: old[name] for name in old if name not in new}
        result[group] |= {new[name]: old[name] for name in old if name in new}
    return result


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
