"""The text of a file that was saved in any form of Unicode, or in a Windows code page, with any line ends."""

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


def from_any(raw: bytes) -> str:
    """The text of bytes in Unicode, GBK or Windows-1252."""
    text = from_unicode(raw)
    if text is None:
        text = normalized(raw.decode("gb18030" if _is_chinese(raw) else "cp1252", "replace"))
    return text


def _is_chinese(raw: bytes) -> bool:
    """Whether bytes that are not Unicode are GBK. Windows-1252's `°C` and `Größe` are valid GBK too."""
    try:
        text = raw.decode("gb18030")
    except UnicodeDecodeError:
        return False
    if re.search(rb"[\x80-\xff]{3}", raw):  # Western words have no three such letters in a row.
        return True
    wide = re.sub(r"[\0-\x7f]", "", text)
    common = wide.encode("gb2312", "ignore").decode("gb2312")  # Both bytes of these are above A0.
    inside_words = re.findall(r"[A-Za-z][^\0-\x7f](?=[a-z])", text)
    return 2 * (len(common) - len(inside_words)) >= len(wide)


def normalized(text: str) -> str:
    """Without byte order marks, other systems' line ends, and DOS's end-of-file mark."""
    return re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
