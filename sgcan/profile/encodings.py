"""The text of a file that was saved in any form of Unicode, with any line ends."""

import codecs
import re

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def from_unicode(raw: bytes) -> str | None:
    """The text of bytes in UTF-8, UTF-16 or UTF-32. None if they are in none of those."""
    encodings = [name for mark, name in _BOMS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw:
        encodings = ["utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"]
    try:
        return normalized(raw.decode(encodings[0] if encodings else "utf-8"))
    except UnicodeDecodeError:
        return None


def normalized(text: str) -> str:
    """Without byte order marks, other systems' line ends, and DOS's end-of-file mark."""
    return re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
