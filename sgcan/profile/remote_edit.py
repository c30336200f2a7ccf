"""Checks a profile that the console or an AT command wants to save.

Whoever may change the gateway's settings remotely must not gain access to the host's other files by that.
"""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sgcan.profile import load
from sgcan.profile.errors import Mistake
from sgcan.profile.model import Profile
from sgcan.profile.named_paths import Named, Use, named_in
from sgcan.profile.store import Store

_ANY_PATH_KEY = ("gateway", "allow_any_path")
_REMEDY = "or edit the file on the gateway itself, where `allow_any_path` in [gateway] lifts this limit"
_PROFILES = re.compile(r"\.(toml|bak|defaults|new)$")  # Also their backups and temporary files.
_NO_DEVICES = ("/dev/shm", "/dev/mqueue", "/dev/hugepages")  # Under /dev, but they hold ordinary files.


def check(text: str, store: Store, trusted: Iterable[Mapping[str, Any]], allow_any_path: bool) -> Profile:
    """The profile in `text`. Raises ProfileError if it has mistakes, or a path that it may not name.

    The paths in `trusted`, the tables of the current profile, stay allowed. `allow_any_path` is its value.
    """
    # The paths come first, since checking a profile opens the DBC files that it names.
    mistakes = [] if allow_any_path else refused_paths(load.read_toml(text, "profile"), store, trusted)
    if not mistakes:
        if (profile := store.check(text)).gateway.allow_any_path == allow_any_path:
            return profile
        remedy = f"write {_ANY_PATH_KEY[1]} = {str(allow_any_path).lower()}, as in that file"
        mistakes = [Mistake(_ANY_PATH_KEY, f"this can be changed only in the file on the gateway; {remedy}")]
    raise load.error_with_lines("profile", text, mistakes)


def refused_paths(
    settings: Mapping[str, Any], store: Store, trusted: Iterable[Mapping[str, Any]]
) -> list[Mistake]:
    known = {named for tables in trusted for named in named_in(tables)}
    return [
        Mistake(named.key, f"in a remote edit, {why}, {_REMEDY}")
        for named in named_in(settings)
        if named not in known and (why := _refusal(named, store.path))
    ]


def _refusal(named: Named, profile: Path) -> str | None:
    """Why a remote edit may not introduce this name, and what to write instead. None if it may."""
    folder = profile.parent.resolve()
    if named.use is Use.VARIABLE:
        return "no new environment variable can be named; write the secret itself"
    if named.use is Use.UNKNOWN or "\0" in named.name:
        return "this could reach any file on the host; leave it out"
    path = folder / named.name if named.use is Use.OWN_FILE else Path.cwd() / named.name
    target = Path(os.path.realpath(path))
    if named.use is Use.SYMLINK and path.name != "..":  # sgcan replaces this symlink, and does not follow it.
        target = Path(os.path.realpath(path.parent), path.name)
    if named.use is Use.DEVICE and _is_device(target):
        return None
    if folder not in target.parents:
        what = "a device such as /dev/ttyUSB0, or a path" if named.use is Use.DEVICE else "a path"
        return f"this must be {what} under the profile's folder, {folder}; name one"
    if _PROFILES.search(target.name) or target in (folder / profile.name, profile.resolve()):
        return "a profile or its copies cannot be named; name another file"
    return None


def _is_device(path: Path) -> bool:
    """Whether it is a character device, or could be one that is not plugged in."""
    if os.path.exists(path):
        return path.is_char_device()
    return path.is_relative_to("/dev") and not any(map(path.is_relative_to, _NO_DEVICES))
