"""Keeps text from users or the wire from acting on a terminal or forging a log line."""


def printable(text: str) -> str:
    """`text` with its control characters escaped, as in `\\n` and `\\x1b`."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
