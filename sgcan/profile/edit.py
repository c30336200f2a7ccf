"""Changes a profile's text and leaves its comments, order and spellings alone."""

import tomllib
from collections.abc import Mapping, MutableMapping
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from sgcan.profile import masking
from sgcan.profile.errors import Key, Mistake, ProfileError

Settings = dict[str, Any]
_ID_KEYS = ("can_id", "accept", "reject")


def changed(text: str, before: Mapping[str, Any], after: Mapping[str, Any]) -> str:
    """`text`, with the differences between two sets of settings made in it."""
    document = tomlkit.parse(text)
    _merge(document, before, after, ())
    return tomlkit.dumps(document)


def _merge(
    table: MutableMapping[str, Any], before: Mapping[str, Any], after: Mapping[str, Any], at: Key
) -> None:
    for key in before:
        if after.get(key) is None and key in table:
            del table[key]
    for key, value in after.items():
        old = before.get(key)
        if value is None or (value == old and isinstance(value, bool) == isinstance(old, bool)):
            continue
        if isinstance(value, Mapping) and isinstance(old, Mapping) and isinstance(table.get(key), Mapping):
            _merge(table[key], old, value, (*at, key))
        else:
            table[key] = _item(value, (*at, key), inline=isinstance(table, InlineTable))


def _item(value: Any, at: Key, inline: bool) -> Any:
    if isinstance(value, Mapping):
        inline = inline or len(at) > (2 if at[0] in ("ports", "routes") else 1)
        table = tomlkit.inline_table() if inline else tomlkit.table()
        for key, inner in value.items():
            if inner is not None:
                table[key] = _item(inner, (*at, key), inline)
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(_item(inner, at, inline=True) for inner in value)
        return array
    if at[-1] in _ID_KEYS and type(value) is int and value >= 0:
        return tomlkit.value(f"0x{value:03X}")
    return int(value) if isinstance(value, float) and value.is_integer() else value


def without_secrets(text: str) -> str:
    settings = tomllib.loads(text)
    return changed(text, settings, masking.masked(settings))


def with_secrets(text: str, old_text: str) -> str:
    """Put back the secrets that `without_secrets` masked."""
    before, after = tomllib.loads(text), tomllib.loads(text)
    if unknown := masking.unmask(after, tomllib.loads(old_text)):
        raise ProfileError("profile", [Mistake(key, "this secret is masked; type it in") for key in unknown])
    return changed(text, before, after) if before != after else text


def keeping_site(text: str, current_text: str, devices: bool = False) -> str:
    """For an import or a restore: the console stays as it is, so that nobody is locked out or let in."""
    before, after, current = tomllib.loads(text), tomllib.loads(text), tomllib.loads(current_text)
    after["console"] = current.get("console")
    for name, port in after.get("ports", {}).items() if devices else ():
        ours = current["ports"].get(name, {})
        if ours.get("type") == port.get("type"):
            port.update({key: ours.get(key) for key in ("device", "link", "interface", "channel")})
    return changed(text, before, after)
