"""Opens the DBC file that a profile names. A child process parses it, and keeps only the messages in use."""

import contextlib
import functools
import hashlib
import io
import os
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import PlainSerializer, PlainValidator, ValidationInfo, WithJsonSchema

from sgcan.profile import named_file
from sgcan.profile.fields import file_name, folder_of
from sgcan.signals import dbc, faults
from sgcan.signals.layout import DbcSignal, Message
from sgcan.system import child
from sgcan.wire import encodings, words
from sgcan.wire.can import j1939
from sgcan.wire.encodings import BadFile

MAX_BYTES = 10_000_000
_MOST_KEPT = 8
MOST_SUGGESTIONS = 20  # Each suggestion may compare thousands of names.
_REMEDY = "save one with only the messages that you need"


@dataclass(frozen=True)
class Dbc:
    """A parsed DBC file. Equality compares the signals, so a reload notices that they were edited."""

    name: str  # As written in the profile.
    signals: dict[str, DbcSignal] = field(repr=False)  # By "Message.Signal", in the file's order.
    messages: dict[str, Message] = field(repr=False)
    warnings: list[str] = field(repr=False, compare=False)
    suggestions: dict[str, str] = field(repr=False, compare=False)  # For wanted names that it does not have.

    def __str__(self) -> str:
        return self.name

    def remedy_for(self, unknown: str, number: int) -> str:
        """The end of the message about the `number`th name that is not in the file."""
        if number >= MOST_SUGGESTIONS:
            return ""
        return f"; {self.suggestions.get(unknown) or suggest(unknown, faults.SIGNALS | self.signals)}"


class Needed(NamedTuple):
    """The names that a route uses."""

    signals: tuple[str, ...] = ()
    messages: tuple[str, ...] = ()


# Each save checks a profile several times. The key is a file's digest, its name and the wanted signals.
_kept: dict[tuple[bytes, str, Needed | None], Dbc] = {}


def load(name: str, folder: Path, wanted: Needed | None = None) -> Dbc:
    """Read a DBC file, relative to `folder`, for the signals that are `wanted` or else for all.

    Raises ValueError, which gives the name and line.
    """
    try:
        with _opened(name, folder) as file:
            digest = hashlib.file_digest(file, "sha256").digest()
        if (found := _kept.get((digest, name, wanted))) is None:
            digest, found = child.call(functools.partial(_read, name, folder, wanted))
    except BadFile as error:
        raise ValueError(error.located_in(name)) from None
    except OSError as error:
        raise ValueError(f"{name}: cannot be parsed ({error}); {_REMEDY}") from None
    for key in list(_kept):
        if len(_kept) >= _MOST_KEPT or (key[1] == name and key[0] != digest):
            _kept.pop(key, None)
    _kept[digest, name, wanted] = found
    return found


class InUse(NamedTuple):
    """The value of `dbc` as written, with what is needed from the file."""

    name: object
    needed: Needed | None = None


def _validated(value: object, info: ValidationInfo) -> Dbc:
    name, wanted = value if isinstance(value, InUse) else InUse(value)
    return load(file_name(name), folder_of(info), wanted)


DbcFile = Annotated[Dbc, PlainValidator(_validated), PlainSerializer(str), WithJsonSchema({"type": "string"})]


@contextlib.contextmanager
def _opened(name: str, folder: Path) -> Iterator[io.BufferedReader]:
    with named_file.opened(name, folder) as file:
        if os.fstat(file.fileno()).st_size > MAX_BYTES:
            raise BadFile(f"over {MAX_BYTES // 10**6} MB; {_REMEDY}")
        yield file


def _read(name: str, folder: Path, wanted: Needed | None) -> tuple[bytes, Dbc]:
    """The child's work. It also gives the file's digest, since an editor may have saved it meanwhile."""
    with _opened(name, folder) as file:
        raw = file.read()
    signals, messages, warnings = dbc.parse(encodings.decode(raw).text, name)
    found = Dbc(name, signals, messages, warnings, {})
    return hashlib.sha256(raw).digest(), found if wanted is None else _excerpt(found, wanted)


def _excerpt(file: Dbc, wanted: Needed) -> Dbc:
    signals, known = file.signals, faults.SIGNALS | file.signals
    messages = {name: file.messages[name] for name in wanted.messages if name in file.messages}
    in_use = {_kind(signals[each].message) for each in wanted.signals if each in signals}
    in_use |= set(map(_kind, messages.values()))
    kept = {key: each for key, each in signals.items() if _kind(each.message) in in_use}
    unknown = [each for each in wanted.signals if each not in known][:MOST_SUGGESTIONS]
    suggestions = {each: suggest(each, known) for each in unknown}
    unknown = [each for each in wanted.messages if each not in messages][:MOST_SUGGESTIONS]
    suggestions |= {each: words.suggest(each, file.messages) for each in unknown}
    return Dbc(file.name, kept, messages, file.warnings, suggestions)


def _kind(message: Message) -> tuple[bool, int]:
    """Messages of one kind are kept together, since `check` warns if one could pass for another."""
    return message.extended, j1939.pgn_of(message.can_id) if message.extended else message.can_id


def suggest(name: str, known: Collection[str]) -> str:
    """A "did you mean" for an unknown signal name. For speed, it narrows the search to likely names."""
    if re.fullmatch(r"Faults\.(SPN|FMI)\d+", name):
        return f"the faults go from 1 to {faults.PLACES}"
    message, _, signal = name.lower().rpartition(".")
    if not message:
        signal = words.nearest(signal, (each.rpartition(".")[2] for each in known)) or signal
    if namesakes := [each for each in known if each.lower().endswith(f".{signal.lower()}")]:
        return f'did you mean "{words.nearest(name, namesakes, cutoff=0)}"?'
    near = words.nearest(message, (each.rpartition(".")[0] for each in known))
    return words.suggest(name, [each for each in known if each.startswith(f"{near}.")] or known)
