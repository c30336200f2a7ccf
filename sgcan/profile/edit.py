"""Changes a profile's text and leaves its comments, order and spellings alone."""

import contextlib
import difflib
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import tomlkit
from tomlkit.exceptions import TOMLKitError

from sgcan.profile import masking
from sgcan.profile.errors import Key, Mistake, ProfileError

RawTable = dict[str, Any]  # A TOML table as a plain dict, not checked.
_ID_KEYS = ("can_id", "accept", "reject")
_MOST_SPLICES = 10


class _Splice(NamedTuple):
    """Replaces the tables from `start` to `stop` in a list, so that the others keep their comments."""

    start: int
    stop: int
    tables: list[Any]


def changed(text: str, before: Mapping[str, Any], after: Mapping[str, Any]) -> str:
    """`text`, edited so that what differs between the settings `before` and `after` is as in `after`."""
    for key, value in list(_differences(tomllib.loads(text), before, after, ())):
        text = _with(text, key, value)
    return text


def _differences(
    written: Mapping[str, Any], before: Mapping[str, Any], after: Mapping[str, Any], at: Key
) -> Iterator[tuple[Key, Any]]:
    """Each key that differs, with its new value, or None to remove it.

    Removals come last, so that no table is empty in between.
    """
    for key, value in after.items():
        old = before.get(key)
        if all(isinstance(table, Mapping) for table in (value, old, written.get(key))):
            yield from _differences(written[key], before[key], value, (*at, key))
        elif all(map(_is_list_of_tables, (value, old, written.get(key)))):
            yield from (((*at, key), splice) for splice in _splices(old, value))
        elif value is not None and (value != old or isinstance(value, bool) != isinstance(old, bool)):
            yield (*at, key), value
    yield from (((*at, key), None) for key in before if after.get(key) is None and key in written)


def _is_list_of_tables(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, Mapping) for item in value)


def _splices(before: Any, after: Any) -> list[_Splice]:
    """The splices that turn one list into the other, last first so that the indexes stay valid.

    Each costs a pass over the whole file, so more than `_MOST_SPLICES` are merged into one.
    """
    old, new = (
        [repr(sorted((key, _plain(value)) for key, value in table.items())) for table in tables]
        for tables in (before, after)
    )
    steps = [step[1:] for step in difflib.SequenceMatcher(None, old, new).get_opcodes() if step[0] != "equal"]
    if len(steps) > _MOST_SPLICES:
        steps = [(steps[0][0], steps[-1][1], steps[0][2], steps[-1][3])]
    return [_Splice(start, stop, after[first:last]) for start, stop, first, last in reversed(steps)]


def _with(text: str, key: Key, value: Any) -> str:
    """`text` with one key set or removed. The result is verified, since tomlkit can garble dotted tables."""
    wanted = tomllib.loads(text)
    _set(wanted, key, value)
    for inline in (False, True):
        with contextlib.suppress(TOMLKitError, LookupError, ValueError):
            document = tomlkit.parse(text)
            _set(document, key, None if value is None else _item(value, key, inline))
            result = tomlkit.dumps(document)
            if _comparable(tomllib.loads(result)) == _comparable(wanted):
                return result
    raise ProfileError(
        "profile", [Mistake(key, "cannot be written into this file as it is; edit it by hand")]
    )


def _set(table: Any, key: Key, value: Any) -> None:
    for step in key[:-1]:
        table = table[step]
    if value is None:
        del table[key[-1]]
    elif isinstance(value, _Splice):
        for index in reversed(range(value.start, value.stop)):
            del table[key[-1]][index]
        for index, item in enumerate(value.tables, value.start):
            table[key[-1]].insert(index, item)
    else:
        table[key[-1]] = value


def _comparable(settings: RawTable) -> RawTable:
    """The settings without None values and empty top-level tables, which tomlkit may keep or drop."""
    return {key: _without_none(value) for key, value in settings.items() if value != {}}


def _without_none(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_none(inner) for key, inner in value.items() if inner is not None}
    return value


def _item(value: Any, at: Key, inline: bool) -> Any:
    """`value` as tomlkit should write it: deep tables inline, and CAN IDs in hex."""
    if isinstance(value, Mapping):
        inline = inline or len(at) > (2 if at[0] in ("ports", "routes") else 1)
        table = tomlkit.inline_table() if inline else tomlkit.table()
        for key, inner in value.items():
            if inner is not None:
                table[key] = _item(inner, (*at, key), inline)
        return table
    if isinstance(value, _Splice):
        # Each is built as a top-level table, so that it is not inline in a list that is written as [[a.b]].
        return value._replace(tables=[_item(table, at[-1:], inline) for table in value.tables])
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(_item(inner, at, inline=True) for inner in value)
        return array.multiline(_is_list_of_tables(value))
    if at[-1] in _ID_KEYS and type(value) is int and value >= 0:
        return tomlkit.value(f"0x{value:03X}")
    return _plain(value)


def _plain(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def value_as_text(value: str | RawTable) -> str:
    """A TOML string or inline table, to paste into a profile."""
    if isinstance(value, str):
        return tomlkit.item(value).as_string()
    pairs = (
        f"{key} = {tomlkit.item(_item(inner, (key,), inline=True)).as_string()}"
        for key, inner in value.items()
    )
    return f"{{ {', '.join(pairs)} }}"


def can_port_table(
    name: str, interface: str, channel: str | int, bitrate: int | None, options: RawTable | None
) -> str:
    """A CAN port's table, to paste into a profile. It has `bitrate` and `options` only if there are any."""
    keys: RawTable = {"type": "can", "interface": interface, "channel": channel}
    keys |= {"bitrate": bitrate, "options": options or None}
    return tomlkit.dumps({"ports": {name: _item(keys, ("ports", name), inline=False)}})


def without_secrets(text: str) -> str:
    """`text` with each secret replaced by a mask."""
    settings = tomllib.loads(text)
    return changed(text, settings, masking.masked(settings))


def with_secrets(text: str, *old_tables: RawTable) -> str:
    """Put back the secrets that `without_secrets` masked."""
    before, after = tomllib.loads(text), tomllib.loads(text)
    if unknown := masking.unmask(after, *old_tables):
        raise ProfileError("profile", [Mistake(key, "this secret is masked; type it in") for key in unknown])
    return changed(text, before, after) if before != after else text


def keeping_console(text: str, current_text: str, devices: bool = False) -> str:
    """`text` with the current `[console]` and `allow_any_path`, so that a restore changes nobody's access.

    With `devices`, each port also keeps its current device, symlink or CAN channel.
    """
    before, after, current = tomllib.loads(text), tomllib.loads(text), tomllib.loads(current_text)
    after["console"] = current.get("console")
    allow_any_path = current.get("gateway", {}).get("allow_any_path")
    if isinstance(after.get("gateway", None if allow_any_path is None else {}), dict):
        after.setdefault("gateway", {})["allow_any_path"] = allow_any_path
    for name, port in after.get("ports", {}).items() if devices else ():
        ours = current["ports"].get(name, {})
        if ours.get("type") == port.get("type"):
            port.update({key: ours.get(key) for key in ("device", "link", "interface", "channel")})
    return changed(text, before, after)
