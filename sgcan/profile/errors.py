"""Mistakes in a profile, and pydantic's errors put in plain words."""

from collections.abc import Iterator
from typing import Any, NamedTuple, get_args

from pydantic import ValidationError

from sgcan.profile.entries import ReadEntry, WriteEntry
from sgcan.profile.fields import Table
from sgcan.profile.modes import MODES
from sgcan.profile.ports import PORT_TYPES
from sgcan.profile.sources import PROTOCOLS
from sgcan.system.text import printable
from sgcan.wire import words

Key = tuple[str, ...]  # A key's whole path: ("ports", "bus", "bitrate").
_MOST_SHOWN = 100


def index_in_list(index: int) -> str:
    """The part of a `Key` that picks one table in a list, such as "[2]"."""
    return f"[{index}]"


class Mistake(NamedTuple):
    """One thing that is wrong in a profile, with where it is and what to write instead."""

    key: Key
    message: str
    line: int = 1


class ProfileError(ValueError):
    """A profile cannot be used. The text gives every mistake with its file, line, key and remedy."""

    def __init__(self, file: str, mistakes: list[Mistake]) -> None:
        self.mistakes = sorted(mistakes, key=lambda mistake: mistake.line)
        lines = [
            printable(f"{file}:{line}: {'.'.join(key).replace('.[', '[') + ': ' if key else ''}{message}")
            for key, message, line in self.mistakes[:_MOST_SHOWN]
        ]
        if len(mistakes) > _MOST_SHOWN:
            lines.append(f"and {len(mistakes) - _MOST_SHOWN} more")
        super().__init__("\n".join(lines))


_WORDING = {
    "greater_than": "too small; write more than {gt:.10g}",
    "greater_than_equal": "too small; write at least {ge:.10g}",
    "less_than_equal": "too large; write at most {le:.10g}",
    "string_type": "write text, in quotes",
    "string_too_long": "too long; write at most {max_length} characters",
    "model_type": "write a table, such as {{ key = value }}",
    "dict_type": "write a table, such as {{ key = value }}",
    "tuple_type": "write a list of two, as [first, second]",
    "too_long": "write a list of two, as [first, second]",
    "value_error": "{error}",
}
_PYSERIAL_FLOW_CONTROL = {"rtscts": "rts-cts", "xonxoff": "xon-xoff"}


def _tables_in(annotation: Any) -> Iterator[type[Table]]:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation
    for inner in get_args(annotation):
        yield from _tables_in(inner)


def _table_at(model: type[Table], key: Key) -> type[Table]:
    """The model of the table that `key` leads to."""
    for step in key:
        if step in model.model_fields:
            model = next(_tables_in(model.model_fields[step].annotation), model)
    return model


def _key_of(model: type[Table], path: tuple[int | str, ...]) -> Key:
    """The profile's key at a pydantic error's path, which also has list indexes, union tags and "[key]"."""
    key: Key = ()
    for step in path:
        if isinstance(step, str):
            key += () if step[:1] in ("~", "[") else (step,)
        elif _table_at(model, key) is not _table_at(model, key[:-1]):
            key += (index_in_list(step),)
    return key


def _unknown_key(model: type[Table], name: str) -> str:
    if model is MODES["registers"] and name in ReadEntry.model_fields | WriteEntry.model_fields:
        return "this is a key of an entry; move it into those of `read` or `write`"
    if model is MODES["registers"] and name == "units":
        return "this route is one slave; write its address as in unit = 10"
    if model is ReadEntry and name == "pgn":
        return "unknown key; write an ID that has the PGN in it, as in can_id = 0x18F00400, j1939 = true"
    for family, word in ((PORT_TYPES, "type"), (PROTOCOLS, "protocol"), (MODES, "mode")):
        ours = [kind for kind, table in family.items() if table is model]
        users = [kind for kind, table in family.items() if name in table.model_fields]
        if ours and users:
            return f'{word} "{ours[0]}" does not use this key; remove it (it is for {", ".join(users)})'
    if "flow_control" in model.model_fields and (value := _PYSERIAL_FLOW_CONTROL.get(name)):
        return f'unknown key; write flow_control = "{value}"'
    if model in PORT_TYPES.values() and name in ("delimiter", "rfc2217"):
        return "this is a key of the route; move it there"
    return f"unknown key; {words.suggest(name, model.model_fields)}"


def explain(error: ValidationError, model: type[Table], at: Key) -> Iterator[Mistake]:
    """The mistakes in a pydantic error, from checking `model` against the table at key `at`."""
    for item in error.errors(include_input=False)[: _MOST_SHOWN + 1]:
        key, kind = _key_of(model, item["loc"]), item["type"]
        if kind == "extra_forbidden":
            if key[-1:] != item["loc"][-1:]:  # The unknown key itself looks like one of pydantic's steps.
                key = (*key, str(item["loc"][-1]))
            message = _unknown_key(_table_at(model, key[:-1]), key[-1])
        elif kind == "missing" and isinstance(item["loc"][-1], int):
            message = _WORDING["tuple_type"]
        elif kind == "missing":
            about = _table_at(model, key[:-1]).model_fields[key[-1]].description
            message = f"missing; add it ({about})"
        else:
            message = _WORDING[kind].format(**item.get("ctx", {})) if kind in _WORDING else item["msg"]
        yield Mistake((*at, *key), message)
