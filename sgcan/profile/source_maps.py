"""Opens the register maps that a profile's sources name. One child process parses all that have changed."""

import contextlib
import functools
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from sgcan.profile import map_file, named_file
from sgcan.signals.maps.options import MapOptions
from sgcan.signals.maps.points import Point
from sgcan.signals.maps.register_map import MapError
from sgcan.signals.maps.spreadsheet import MAX_BYTES
from sgcan.system import child
from sgcan.wire.encodings import BadFile

_MOST_KEPT = 1024


@dataclass(frozen=True)
class MapFile:
    """Equality compares the file's digest, so a reload notices an edit."""

    name: str  # As written in the profile.
    digest: bytes
    error: str = ""
    points: list[Point] = field(default_factory=list, repr=False, compare=False)
    warnings: list[str] = field(default_factory=list, compare=False)

    def __str__(self) -> str:
        return self.name

    @functools.cached_property
    def slaves(self) -> list[int]:
        """The units that its rows name."""
        return sorted({point.slave for point in self.points if point.slave is not None})


_kept: dict[str, MapFile] = {}  # By name. Each save checks a profile several times.


def load(name: str, folder: Path) -> MapFile:
    """Read a map, relative to `folder`. Raises ValueError."""
    found = _kept.get(name)
    if not found or found.digest != _digest(_read(name, folder)):
        try:
            (found,) = child.call(functools.partial(_parse_all, [name], folder))
        except OSError as error:
            raise ValueError(f"{name}: cannot be parsed ({error})") from None
        _keep([found])
    if found.error:
        raise ValueError(found.error)
    return found


def read_ahead(names: Iterable[str], folder: Path) -> None:
    """Spare `load` a process for each of these. It is left to tell what is wrong with one."""
    changed = []
    for name in set(names):
        with contextlib.suppress(ValueError):
            if _digest(_read(name, folder)) != getattr(_kept.get(name), "digest", None):
                changed.append(name)
    with contextlib.suppress(OSError, ValueError):
        _keep(child.call(functools.partial(_parse_all, changed, folder)) if changed else [])


def _keep(maps: list[MapFile]) -> None:
    if len(_kept) > _MOST_KEPT:
        _kept.clear()
    _kept.update((each.name, each) for each in maps)


def _read(name: str, folder: Path) -> bytes:
    try:
        with named_file.opened(name, folder) as file:
            return file.read(MAX_BYTES + 1)
    except BadFile as error:
        raise ValueError(error.located_in(name)) from None


def _digest(raw: bytes) -> bytes:
    return hashlib.sha256(raw).digest()


def _parse_all(names: list[str], folder: Path) -> list[MapFile]:
    """The child's work."""
    return [_parse(_read(name, folder), name) for name in names]


def _parse(raw: bytes, name: str) -> MapFile:
    try:
        points, notes, is_ours = map_file.parse(raw, name, MapOptions())
        if notes.mistakes:
            raise MapError("\n".join(notes.mistakes.texts()))
    except MapError as error:
        first_lines = "; ".join(line.strip() for line in str(error).splitlines()[:4])
        return MapFile(
            name, _digest(raw), f"{first_lines} (`sgcan map` takes such options, and writes a clean map)"
        )
    facts = [] if is_ours else [f"{name}: {fact}" for fact in notes.facts.values()]
    return MapFile(name, _digest(raw), "", points, [*facts, *notes.warnings.texts(), *notes.left_out()])
