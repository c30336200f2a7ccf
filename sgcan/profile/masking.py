"""Keeps secrets out of whatever shows a profile, and restores them when that copy is saved."""

import copy
import re
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from pathlib import PurePath
from typing import Any, TypeVar

from sgcan.profile.errors import Key, Mistake
from sgcan.profile.fields import MASK

# Also matches what a python-can backend may take in `options`.
_SECRET_KEY = re.compile(r"passw|secret|token", re.IGNORECASE)
# In a file with mistakes: a key that may be a secret's, however it is spelt, and what follows it.
_SECRET_PAIR = re.compile(
    r"""((?:pas|[ap]s+w|pwd|secret|token)[\w-]{0,20}["']?(?:[\s.\]={]{1,20}text)?"""
    r"""[ \t]*(?:[=:＝]|[ \t](?=["'“‘]))[ \t]*)"""
    r"""(?:(?s:"{3}.*?"{3,5}|'{3}.*?'{3,5})"""
    r"""|(?:"(?:\\.|[^"\\\n])*"|'[^'\n]*')(?=[ \t]*(?:[,}#]|$))"""
    r"|[^\s{].*)",  # If that is no whole string, it may be anywhere in the rest of the line.
    re.IGNORECASE | re.MULTILINE,
)
_IN_A_URL = re.compile(r"(://[^\s/:@]*:)[^\s/\"']+@")
_COMMENTED_OUT = re.compile(
    r"""(#.{0,200}?(?:passw|secret|token)\w{0,20} *= *)("(?:\\.|[^"\\\n])*"|'[^'\n]*')"""
)

Document = TypeVar("Document", bound=MutableMapping[str, Any])


def is_secret_key(key: str) -> bool:
    return bool(_SECRET_KEY.search(key))


def _secrets(table: MutableMapping[str, Any], path: Key = ()) -> Iterator[tuple[Any, Key]]:
    """Each secret's table, and its whole key. It is text, or a table with `file` or `env`."""
    for key, value in list(table.items()):
        is_name = len(path) == 1 and path[0] in ("ports", "sources", "routes")
        is_name |= len(path) == 3 and path[0] != "ports"  # Of a signal, as in `engineering_units`.
        hidden = not is_name and is_secret_key(key)
        if hidden and isinstance(value, MutableMapping) and "text" in value:
            yield value, (*path, key, "text")
        elif hidden and value is not None:
            yield table, (*path, key)
        if isinstance(value, MutableMapping):
            yield from _secrets(value, (*path, key))


def masked(
    document: Document, typed_as: str = MASK, known: MutableMapping[str, Any] | None = None
) -> Document:
    """A copy with every secret replaced by `MASK`, or by `typed_as` if it is neither masked nor `known`."""
    document = copy.deepcopy(document)
    same = {path: table[path[-1]] for table, path in _secrets(known or {})}
    for table, path in list(_secrets(document)):
        if not isinstance(secret := table[path[-1]], Mapping):
            table[path[-1]] = MASK if secret in (MASK, same.get(path)) else typed_as
    return document


def masked_text(text: str) -> str:
    """For a file with mistakes, which may not even be TOML."""
    return _IN_A_URL.sub(rf"\1{MASK}@", _SECRET_PAIR.sub(rf'\1"{MASK}"', text))


def masked_comments(text: str) -> str:
    """Masks the secrets that are commented out."""
    return _COMMENTED_OUT.sub(rf'\1"{MASK}"', text)


def unmask(
    document: MutableMapping[str, Any], olds: Sequence[MutableMapping[str, Any]], typed: Mapping[Key, str]
) -> list[Mistake]:
    """Fill in each masked secret: as `typed`, or else from the first of `olds` that has it.

    A stored secret goes only where it went before, or else whoever can edit could have it sent to them.
    """
    stored = [
        (path, table[path[-1]], _destination(old, path)) for old in olds for table, path in _secrets(old)
    ]
    mistakes = []
    for table, path in list(_secrets(document)):
        secret, destination = table[path[-1]], _destination(document, path)
        if secret == MASK:
            found = [(value, where) for key, value, where in stored if key == path]
        else:
            found = [(secret, where) for _, value, where in stored if _is_same_source(secret, value)]
        if path in typed:
            table[path[-1]] = typed[path]
        elif kept := [value for value, where in found if where == destination]:
            table[path[-1]] = kept[0]
        elif found:
            mistakes.append(
                Mistake(path, "this secret was for another server or other TLS settings; type it in")
            )
        elif secret == MASK:
            mistakes.append(Mistake(path, "this secret is masked; type it in"))
    return mistakes


def _is_same_source(one: object, other: object) -> bool:
    """Whether both name the same file or variable."""
    if not (isinstance(one, Mapping) and isinstance(other, Mapping)):
        return False
    first, second = ([PurePath(str(name).strip()) for name in each.values()] for each in (one, other))
    return first == second


def _destination(document: MutableMapping[str, Any], path: Key) -> object:
    """The keys that decide who gets the secret at `path`, and whether others can read it on the way."""
    port = document["ports"][path[1]] if path[0] == "ports" else {}
    return masked(
        {key: port.get(key) for key in ("type", "connect", "tls", "interface", "channel", "options")}
    )
