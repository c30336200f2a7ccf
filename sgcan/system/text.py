"""Text for people. What comes from users or the wire must not act on a terminal or forge a log line."""

ESCAPES = {0x0D: "\\r", 0x0A: "\\n", 0x09: "\\t", 0x5C: "\\\\"}
_AS_TEXT = [ESCAPES.get(byte, chr(byte) if 0x20 <= byte < 0x7F else f"\\x{byte:02X}") for byte in range(256)]


def printable(text: str) -> str:
    """`text` with its control characters escaped, as in `\\n` and `\\x1b`."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def escaped(data: bytes) -> str:
    """Bytes as ASCII text, with all others escaped, as in `\\r\\n` and `\\xFF`."""
    return "".join([_AS_TEXT[byte] for byte in data])


def readable(data: bytes, before: bytes = b"") -> str:
    """As `escaped`, but UTF-8 shows as text. A character may have begun in the bytes `before`."""
    end, shown = -len(before), []  # Where the latest character ends in `data`.
    for char in (before + data).decode(errors="surrogateescape"):
        raw = char.encode(errors="surrogateescape")
        if (end := end + len(raw)) > 0:
            shown.append(char if len(raw) > 1 and char.isprintable() else escaped(raw[-end:]))
    return "".join(shown)


def counted(count: int, noun: str) -> str:
    """Such as "1 error" or "2 errors"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
