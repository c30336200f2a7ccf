"""Keeps the DBC files that are uploaded, in the profile's folder."""

import os
import re
import tempfile
from pathlib import Path

from sgcan.profile import dbc_file

MOST_FILES = 100


def keep(name: str, data: bytes, folder: Path) -> str:
    """Check and store a file, and return the name that it got. Raises ValueError or OSError.

    It replaces no file, since the running profile or its defaults may need the old one.
    """
    stem = re.sub(r"(?i)\.dbc$", "", name)
    stem = re.sub(r"[^\w .+-]", "_", stem).strip(" .")[:60] or "signals"
    with tempfile.TemporaryDirectory(prefix=".upload", dir=folder) as scratch:
        with open(staged := Path(scratch, f"{stem}.dbc"), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        dbc_file.load(staged.name, staged.parent, wanted=())
        has_room = len(list(folder.glob("*.dbc"))) < MOST_FILES
        for path in (folder / f"{stem}{f'-{n}' if n > 1 else ''}.dbc" for n in range(1, MOST_FILES + 1)):
            if path.is_file() and path.read_bytes() == data:
                return path.name
            if has_room and not os.path.lexists(path):
                return staged.rename(path).name
    raise ValueError(f"the profile's folder has {MOST_FILES} DBC files; delete some on the gateway")
