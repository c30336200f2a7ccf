"""Text for people. What comes from users or the wire must not act on a terminal or forge a log line."""


def printable(text: str) -> str:
    """`text` with its control characters escaped, as in `\\n` and `\\x1b`."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def counted(count: int, noun: str) -> str:
    """Such as "1 error" or "2 errors"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
