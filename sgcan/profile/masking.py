"""Keeps secrets out of whatever shows a profile, and restores them when that copy is saved."""

import copy
import re
from collections.abc import Iterator, MutableMapping
from typing import Any, TypeVar

from sgcan.profile.errors import Key
from sgcan.profile.fields import MASK

# Also matches what a python-can backend may take in `options`.
_SECRET_KEY = re.compile(r"passw|secret|token", re.IGNORECASE)

Document = TypeVar("Document", bound=MutableMapping[str, Any])


def is_secret_key(key: str) -> bool:
    return bool(_SECRET_KEY.search(key))


def _secrets(table: MutableMapping[str, Any], path: Key = ()) -> Iterator[tuple[Any, Key]]:
    """Each secret's table, and its whole key."""
    for key, value in list(table.items()):
        is_name = len(path) == 1 and path[0] in ("ports", "routes")
        hidden = not is_name and is_secret_key(key)
        if isinstance(value, MutableMapping):
            if hidden and "text" in value:
                yield value, (*path, key, "text")
            yield from _secrets(value, (*path, key))
        elif hidden and value is not None:
            yield table, (*path, key)


def masked(document: Document) -> Document:
    """A copy with every secret replaced by `MASK`."""
    document = copy.deepcopy(document)
    for table, path in list(_secrets(document)):
        table[path[-1]] = MASK
    return document


def unmask(document: MutableMapping[str, Any], *olds: MutableMapping[str, Any]) -> list[Key]:
    """Fill each masked secret in from the first of `olds` that has it. Returns the keys that none has."""
    known = {path: table[path[-1]] for old in reversed(olds) for table, path in _secrets(old)}
    wanted = [(table, path) for table, path in _secrets(document) if table[path[-1]] == MASK]
    for table, path in wanted:
        if path in known:
            table[path[-1]] = known[path]
    return [path for _, path in wanted if path not in known]
