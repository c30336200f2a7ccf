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


def masked_broken_file(store: Store) -> str:
    """Raises ProfileError if it is not even text."""
    text = store.read().text
    with contextlib.suppress(ProfileError):
        load.read_toml(text, "profile")
        text = edit.without_secrets(text)
    return masking.masked_text(text)


class Wish(NamedTuple):
    """What is to be saved."""

    body: bytes | None  # TOML, or settings as JSON. None for the defaults.
    keeps_console: bool
    names: edit.Names  # The settings have their ports and routes under the old names.
    secrets: Mapping[Key, str]  # For those that are masked.


class Proposal:
    """A profile that would load, and whose new addresses and files work. Raises ProfileError otherwise."""

    def __init__(self, wish: Wish, store: Store, old: Current, running: Running) -> None:
        self._wish, self._store, self._old, self._running = wish, store, old, running
        self._old_masked = edit.without_secrets(old.text)
        self._masked = self._compose()  # Only secrets that came with the wish are in it.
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

    def _compose(self) -> str:
        wish = self._wish
        if wish.body is None:
            text = self._store.defaults(self._old_masked)
        elif wish.body.lstrip().startswith(b"{"):  # JSON: TOML never begins with a brace.
            text = edit.changed(self._old_masked, self._old.settings, _settings_in(wish.body))
            text = edit.renamed(text, wish.names)
        else:
            text = load.decode(wish.body, "profile")
        load.read_toml(text, "profile")
        return edit.keeping_console(text, self._old_masked) if wish.keeps_console else text

    def preview(self) -> dict[str, Any]:
        """`console` is there only if that moves, or is switched off."""
        old, is_broken = self._old_masked, self._old.revision is None
        if is_broken:
            try:
                old = masked_broken_file(self._store)
            except ProfileError:
                old = ""
        # To say that a typed secret is the stored one would confirm a guess. Nobody types the defaults.
        known = self._old.tables[0] if self._wish.body is None else None
        new = edit.without_secrets(self._masked, f"{MASK} (set anew)", known)
        before, after = self._running.settings, self._profile.as_written()
        moved = {} if _console_place(before) == _console_place(after) else {"console": _console_place(after)}
        return moved | {
            "changes": list(_diff(old.splitlines(), new.splitlines())),
            "warnings": self.warnings,
            "is_broken": is_broken,
            "loses_password": "console" in after and "password_hash" not in after["console"],
        }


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
