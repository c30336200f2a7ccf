"""Opens the DBC file that a profile names."""

import importlib.util
import stat
from dataclasses import dataclass, field
from pathlib import Path

from sgcan.profile import shipped, values
from sgcan.signals.dbc import DbcSignal, signals_in
from sgcan.wire.encodings import BadFile

MAX_BYTES = 10_000_000


@dataclass(frozen=True)
class Dbc:
    """A parsed DBC file. Equality compares the signals, so a reload notices that the file was edited."""

    name: str  # As written in the profile.
    signals: dict[str, DbcSignal] = field(repr=False)  # By "Message.Signal", in the file's order.

    def __str__(self) -> str:
        return self.name

    @property
    def messages(self) -> list[str]:
        return list(dict.fromkeys(each.message.name for each in self.signals.values()))

    def suggest(self, name: str) -> str:
        """A "did you mean" for an unknown signal name. For speed, it narrows the search to likely names."""
        message, _, signal = name.lower().rpartition(".")
        if not message:
            signal = values.nearest(signal, (each.signal.name for each in self.signals.values())) or signal
        if namesakes := [each for each in self.signals if each.lower().endswith(f".{signal.lower()}")]:
            return f'did you mean "{values.nearest(name, namesakes, cutoff=0)}"?'
        near = values.nearest(message, self.messages)
        return values.suggest(
            name, [each for each in self.signals if each.startswith(f"{near}.")] or self.signals
        )


def load(name: str, folder: Path) -> Dbc:
    """Read a DBC file, relative to `folder`. Raises ValueError, which gives the name and line."""
    try:
        if not importlib.util.find_spec("cantools"):
            raise BadFile("reading it needs cantools; in sgcan's source folder, run pip install '.[dbc]'")
        return Dbc(name, signals_in(_read(shipped.dbc_files().get(name) or folder / name)))
    except BadFile as error:
        raise ValueError(error.located_in(name)) from None


def _read(path: Path) -> bytes:
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # Opening a pipe would block.
            raise BadFile("this is not a regular file")
        with open(path, "rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise BadFile(f"cannot be read ({error.strerror}, as {path})") from None
    if len(raw) > MAX_BYTES:
        raise BadFile(f"over {MAX_BYTES // 10**6} MB; save one with only the messages that you need")
    return raw
