"""Saves a profile so that a crash, a full disk or another editor loses nothing."""

import contextlib
import errno
import fcntl
import hashlib
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sgcan.profile import load
from sgcan.profile.errors import ProfileError
from sgcan.profile.model import Profile


class Conflict(Exception):
    """The file has changed since it was read."""

    def __str__(self) -> str:
        return "someone else has changed the profile meanwhile; read it again, and repeat your change"


class TooLarge(OSError):
    """The file would be too large to load again."""

    def __init__(self) -> None:
        super().__init__(errno.EFBIG, "as UTF-8 it would be over 1 MB, and not load; shorten its comments")


class Saved(NamedTuple):
    """A profile's text and its hash. Never show the hash: a guess at a secret could be checked against it."""

    text: str
    revision: str


def revision_of(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


class Store:
    """A profile's file. `NAME.bak` is its previous version; a restore brings back `NAME.defaults`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._name = str(path)
        self.path = Path(path).absolute()

    def read(self) -> Saved:
        text = load.read_text(self.path, self._name)
        return Saved(text, revision_of(text))

    def read_bytes(self) -> bytes:
        return load.read_bytes(self.path, self._name)

    def load_to_run(self, raw: bytes) -> tuple[str, Profile]:
        """The text and the profile in the file's bytes, for the gateway's process. Raises ProfileError."""
        text = load.decode(raw, self._name, in_child=True)
        return text, self.check(text)

    def check(self, text: str) -> Profile:
        """The profile that `text` would be in this file. Raises ProfileError."""
        return load.parse(text, self._name, self.path.parent)

    def defaults(self, current: str = "") -> str:
        """The text that a restore brings back. Until sgcan first saves, that is `current` or the file."""
        kept = self._beside(".defaults")
        return load.read_text(kept) if kept.exists() else current or self.read().text

    def keep_as_defaults(self) -> None:
        """Make the file as it is now what a restore brings back."""
        with self._locked() as file:
            _replace(self._beside(".defaults"), file.read_bytes(), like=file)

    def save(self, text: str, replacing: str | None) -> str:
        """Check and write `text`, and return its revision. Raises ProfileError, Conflict or OSError.

        The file must still be at the revision `replacing`. If that is None, it may be broken or missing.
        """
        with self._locked() as file:
            old = _bytes_of(file)
            if replacing is not None and replacing != self.read().revision:
                raise Conflict
            new = (text.replace("\n", "\r\n") if b"\r\n" in (old or b"") else text).encode()
            if len(new) > load.MAX_BYTES:
                raise TooLarge
            self.check(text := load.decode(new, self._name))  # As it will be read.
            with _staged(file, new, like=file) as staged:
                if old is not None:
                    self._keep_old(old, like=file)
                if _bytes_of(file) != old:  # Editors ignore our lock, and may have saved while we wrote.
                    raise Conflict
                os.replace(staged, file)
        return revision_of(text)

    def _keep_old(self, old: bytes, like: Path) -> None:
        """Save the old file as `.bak`. If there is no `.defaults` yet and it is valid, as that too."""
        if not self._beside(".defaults").exists():
            with contextlib.suppress(ProfileError):
                self.check(load.decode(old, self._name))
                _replace(self._beside(".defaults"), old, like)
        _replace(self._beside(".bak"), old, like)

    def _beside(self, suffix: str) -> Path:
        file = self.path.resolve()
        return file.with_name(file.name + suffix)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[Path]:
        file = self.path.resolve()
        folder = os.open(file.parent, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            yield file
            os.fsync(folder)
        finally:
            os.close(folder)


def _bytes_of(file: Path) -> bytes | None:
    try:
        return file.read_bytes()
    except FileNotFoundError:
        return None


@contextlib.contextmanager
def _staged(file: Path, data: bytes, like: Path) -> Iterator[Path]:
    """Write `data` to a temporary file beside `file`, with `like`'s mode and, if allowed, its owner."""
    model, staged = like.stat() if like.exists() else None, file.with_name(f".{file.name}.new")
    staged.unlink(missing_ok=True)
    try:
        with open(staged, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as output:
            if model:
                for owner in (-1, model.st_uid):
                    with contextlib.suppress(OSError):
                        os.fchown(output.fileno(), owner, model.st_gid)
                os.fchmod(output.fileno(), stat.S_IMODE(model.st_mode))
            output.write(data)
            output.flush()
            os.fsync(output.fileno())
        yield staged
    finally:
        staged.unlink(missing_ok=True)


def _replace(file: Path, data: bytes, like: Path) -> None:
    with _staged(file, data, like) as staged:
        os.replace(staged, file)
