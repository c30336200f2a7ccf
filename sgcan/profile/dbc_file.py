"""Opens the DBC file that a profile names. A child process parses it, and keeps only the messages in use."""

import functools
import hashlib
import stat
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from sgcan.profile import shipped, values
from sgcan.signals import dbc, faults
from sgcan.signals.layout import DbcSignal, Message
from sgcan.system import child
from sgcan.wire import encodings
from sgcan.wire.can import j1939
from sgcan.wire.encodings import BadFile

MAX_BYTES = 10_000_000
_MOST_SECONDS, _MOST_MEGABYTES = 60, 500
_MOST_KEPT = 8
_MOST_SUGGESTIONS = 20  # Each suggestion may compare thousands of names.
_REMEDY = "save one with only the messages that you need"


@dataclass(frozen=True)
class Dbc:
    """A parsed DBC file. Equality compares the signals, so a reload notices that they were edited."""

    name: str  # As written in the profile.
    signals: dict[str, DbcSignal] = field(repr=False)  # By "Message.Signal", in the file's order.
    warnings: list[str] = field(repr=False, compare=False)
    suggestions: dict[str, str] = field(repr=False, compare=False)  # For wanted names that it does not have.

    def __str__(self) -> str:
        return self.name


_kept: dict[object, Dbc] = {}  # Each save checks a profile several times.


def load(name: str, folder: Path, wanted: tuple[str, ...] | None = None) -> Dbc:
    """Read a DBC file, relative to `folder`, for the signals that are `wanted` or else for all.

    Raises ValueError, which gives the name and line.
    """
    try:
        raw = _read(shipped.dbc_files().get(name) or folder / name)
        key = name, hashlib.sha256(raw).digest(), wanted
        found = _kept.get(key) or child.call(
            functools.partial(_parse, raw, name, wanted), _MOST_SECONDS, _MOST_MEGABYTES
        )
    except BadFile as error:
        raise ValueError(error.located_in(name)) from None
    except (child.TooCostly, OSError) as error:
        raise ValueError(f"{name}: cannot be parsed ({error}); {_REMEDY}") from None
    if len(_kept) >= _MOST_KEPT:
        _kept.clear()
    _kept[key] = found
    return found


def _read(path: Path) -> bytes:
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # Opening a pipe would block.
            raise BadFile("this is not a regular file")
        with open(path, "rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise BadFile(f"cannot be read ({error.strerror}, as {path})") from None
    if len(raw) > MAX_BYTES:
        raise BadFile(f"over {MAX_BYTES // 10**6} MB; {_REMEDY}")
    return raw


def _parse(raw: bytes, name: str, wanted: tuple[str, ...] | None) -> Dbc:
    signals, warnings = dbc.parse(encodings.decode(raw).text, name)
    if wanted is None:
        return Dbc(name, signals, warnings, {})
    known = faults.SIGNALS | signals
    unknown = [each for each in wanted if each not in known][:_MOST_SUGGESTIONS]
    in_use = {_kind(signals[each].message) for each in wanted if each in signals}
    kept = {key: each for key, each in signals.items() if _kind(each.message) in in_use}
    return Dbc(name, kept, warnings, {each: suggest(each, known) for each in unknown})


def _kind(message: Message) -> tuple[bool, int]:
    """Messages of one kind are kept together, since `check` warns if one could pass for another."""
    return message.extended, j1939.pgn_of(message.can_id) if message.extended else message.can_id


def suggest(name: str, known: Collection[str]) -> str:
    """A "did you mean" for an unknown signal name. For speed, it narrows the search to likely names."""
    message, _, signal = name.lower().rpartition(".")
    if not message:
        signal = values.nearest(signal, (each.rpartition(".")[2] for each in known)) or signal
    if namesakes := [each for each in known if each.lower().endswith(f".{signal.lower()}")]:
        return f'did you mean "{values.nearest(name, namesakes, cutoff=0)}"?'
    near = values.nearest(message, (each.rpartition(".")[0] for each in known))
    return values.suggest(name, [each for each in known if each.startswith(f"{near}.")] or known)
