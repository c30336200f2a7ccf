"""Turns the bytes of a profile, a register map or a DBC file into text."""

import re
from typing import NamedTuple

GBK, WINDOWS_1252 = "gb18030", "cp1252"  # GB 18030 contains GBK.
_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")


class BadFile(ValueError):
    """A file cannot be used. The message quotes none of it: a wrong name may lead to a file of secrets."""

    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(message)
        self.line = line

    def located_in(self, file: str) -> str:
        """The message, with the file's name and any line in front."""
        return f"{file}{f':{self.line}' if self.line else ''}: {self}"


class Decoded(NamedTuple):
    text: str
    encoding: str  # Python's name for it.


def decode(raw: bytes, code_pages: tuple[str, ...] = (WINDOWS_1252, GBK)) -> Decoded:
    """Read bytes that are in Unicode or in one of `code_pages`. Raises BadFile if they are binary.

    Text that fits none of these is read in the first code page, with U+FFFD for each byte that it lacks.
    """
    import chardet  # Here, so that the commands that read no file start faster.

    encoding = chardet.detect(
        raw,
        max_bytes=len(raw) or 1,  # By default it would miss a degree sign after the first 200 kB.
        include_encodings=_UNICODE + code_pages,
        no_match_encoding=code_pages[0],
        compat_names=False,
    )["encoding"]
    if encoding is None:
        raise BadFile("this is not a text file; check the file's name")
    return Decoded(normalized(raw.decode(encoding, "replace")), encoding)


def normalized(text: str) -> str:
    """The text with "\\n" as its line end, and without a byte order mark or DOS's end-of-file mark."""
    return re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
