"""Opens a file that a profile names, such as a DBC file or a register map."""

import contextlib
import io
import stat
from collections.abc import Iterator
from pathlib import Path

from sgcan.profile import shipped
from sgcan.wire.encodings import BadFile


@contextlib.contextmanager
def opened(name: str, folder: Path) -> Iterator[io.BufferedReader]:
    """`name` is that of a preset's file, or is relative to `folder`. Raises BadFile."""
    path = shipped.files().get(name) or folder / name
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # Opening a pipe would block.
            raise BadFile("this is not a regular file")
        with open(path, "rb") as file:
            yield file
    except OSError as error:
        raise BadFile(f"cannot be read ({error.strerror}, as {path})") from None
