"""Takes the values out of an instrument's line of text. docs/sources.md gives the rules.

Each field ends at a place that the line alone decides, and is never tried shorter or longer. So a pattern
takes linear time, and cannot find a number in the wrong column.
"""

import re
from typing import NamedTuple

from sgcan.signals.no_value import Value

_PART = re.compile(r"\{\{|\}\}|\{[^{}]*\}|[{}]|[^{}]+")
_FIELD = re.compile(r"\{\s*(?P<name>[\w.-]{1,64})?\s*(?P<text>:\s*text\s*)?\}")
_SPACES = rb"\s*+"
_OVERLOAD = 9.9e37  # What a SCPI instrument prints in place of a reading.


class Field(NamedTuple):
    name: str  # Empty if it is skipped.
    is_number: bool


class _Token(NamedTuple):
    part: bytes | Field
    follows_space: bool = False


_END = _Token(b"")


class Pattern:
    """One of a source's `patterns`. Raises ValueError."""

    def __init__(self, parts: list[bytes | Field]) -> None:
        tokens = _tokens(parts)
        self.fields = [part for part, _ in tokens if isinstance(part, Field) and part.name]
        self.words = [part for part, _ in tokens if isinstance(part, bytes)]
        self.begins_with_word = bool(tokens) and isinstance(tokens[0].part, bytes)
        names = [field.name for field in self.fields]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"it has {{{twice}}} twice; rename one, or skip it with {{}}")
        marks, pieces = _decimal_marks(tokens), []
        for (part, follows_space), after in zip(tokens, [*tokens[1:], _END], strict=False):
            if isinstance(part, bytes):
                pieces.append(_SPACES * follows_space + re.escape(part))
            else:
                value = _number(marks, after) if part.is_number else _text(after, is_skipped=not part.name)
                pieces.append(b"%b(%b%b)%b" % (_SPACES, b"" if part.name else b"?:", value, _SPACES))
        self._match = re.compile(b"".join(pieces), re.DOTALL).fullmatch

    def values_in(self, line: bytes) -> dict[str, Value] | None:
        """None if it does not match the whole line."""
        if not (match := self._match(line.strip())):
            return None
        values: dict[str, Value] = {}
        for field, text in zip(self.fields, match.groups(), strict=True):
            if not field.is_number:
                values[field.name] = text.decode(errors="replace")
                continue
            digits = b"".join(text.split()).replace(b",", b".")
            if abs(float(digits)) >= _OVERLOAD:
                return None
            values[field.name] = int(digits) if digits.lstrip(b"+-").isdigit() else float(digits) + 0.0
        return values


def that_fit_no_tail(patterns: list[Pattern]) -> list[Pattern]:
    """The tail of a line can pass for a whole one, as 345 for 12.345. No tail begins as these do."""
    inner = [
        word[1:] if p.begins_with_word and not at else word
        for p in patterns
        for at, word in enumerate(p.words)
    ]
    return [p for p in patterns if p.begins_with_word and not any(p.words[0] in word for word in inner)]


def split(pattern: str) -> list[str | Field]:
    """Its fields, and the text around them. Raises ValueError."""
    parts: list[str | Field] = []
    for part in _PART.findall(pattern):
        if part in ("{{", "}}") or part[0] not in "{}":
            parts.append(part[0] if part[0] in "{}" else part)
        elif field := _FIELD.fullmatch(part):
            parts.append(Field(field["name"] or "", is_number=bool(field["name"] and not field["text"])))
        else:
            raise ValueError(
                f"{part[:40]} is no field; write {{name}}, {{name:text}} or {{}}, "
                "with letters, digits and _ in a name, and {{ or }} for a brace itself"
            )
    return parts


def _tokens(parts: list[bytes | Field]) -> list[_Token]:
    tokens: list[_Token] = []
    follows_space = False
    for part in parts:
        for piece in re.findall(rb"\s+|\S+", part) if isinstance(part, bytes) else [part]:
            if not (is_space := isinstance(piece, bytes) and piece.isspace()):
                tokens.append(_Token(piece, follows_space and bool(tokens)))
            follows_space = is_space
    return tokens


def _decimal_marks(tokens: list[_Token]) -> bytes:
    """A point or comma that stands between a number and another field is a separator, in the whole line."""
    parts = [part for part, _ in tokens]
    separators = [
        mark
        for before, mark, after in zip(parts, parts[1:], parts[2:], strict=False)
        if isinstance(before, Field) and before.is_number and isinstance(after, Field)
    ]
    return b"".join(mark for mark in (b".", b",") if mark not in separators)


def _number(marks: bytes, after: _Token) -> bytes:
    """All of a number. It does not match if a part would be left over, as of 1,234.5, 12:30 or 450.38-."""
    next_byte = after.part[:1] if isinstance(after.part, bytes) else b""
    mark = b"[%b]" % marks if marks else b"(?!)"
    last_point = rb"|\." if b"." in marks and next_byte != b"." else b""
    exponent = rb"(?:[Ee][-+]?\d++)?" if next_byte.upper() != b"E" else b""
    is_text_next = isinstance(after.part, Field) and not after.part.is_number
    digits = rb"(?:\d++(?:%b\d++%b)?|%b\d++)" % (mark, last_point, mark)
    return rb"(?>[-+]?\s*+%b%b)(?!%b\d%b)" % (digits, exponent, mark, rb"|-|[^\w\s]\d" * is_text_next)


def _text(after: _Token, is_skipped: bool) -> bytes:
    """A whole word, if the next thing follows that. Or else all up to the next thing."""
    if after is _END:
        return rb".*+" if is_skipped else rb"\S++"
    if isinstance(after.part, bytes):
        start = re.escape(after.part)
        up_to = rb"(?:(?!%b).)*+" % start if is_skipped else rb"(?:(?!%b)\S)++" % start
    elif after.part.is_number:
        start, up_to = rb"[-+.,\d]", rb"(?:(?![.,]\d)[^-+\d\s])" + (b"*+" if is_skipped else b"++")
    else:
        return rb"\S++"
    return rb"(?>\S++(?<![-+])(?=\s++%b)|%b)" % (start, up_to) if after.follows_space else up_to
