"""Suggests a source for the text that was heard."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from sgcan.profile.sources import compiled
from sgcan.signals import nmea0183
from sgcan.system.text import escaped

_MOST_PATTERNS, _LONGEST_LINE = 4, 200
# A time or a date, a number that is no part of a word such as CH1, spaces, or any other byte.
_PIECE = re.compile(
    rb"(?P<skipped>\d+(?::\d\d)+(?:\.\d+)?|\d+([-/.])\d+\2\d+)"
    rb"|(?P<number>[-+] *\d+(?:\.\d+)?|(?<![A-Za-z\d])\d+(?:\.\d+)?|\d+\.\d+|\d{3,})"
    rb"|(?P<spaces>\s+)|.",
    re.DOTALL,
)
_ODD_NUMBER = re.compile(rb"\d-(?! *\d)|\d[,']\d{3}\.\d")  # With a minus behind it, or grouped thousands.
_DECIMAL_COMMA = re.compile(rb"(?<=\d),(?=\d)")


def whole_lines(sample: bytes, delimiter: bytes) -> list[bytes]:
    """The sample begins with a line. Its last may be cut off."""
    ends = rb"[\r\n]" if not delimiter.strip(b"\r\n") else re.escape(delimiter)
    return [line.strip() for line in re.split(ends, sample)[:-1] if 0 < len(line.strip()) <= _LONGEST_LINE]


def are_nmea(lines: list[bytes]) -> bool:
    for line in lines:
        with contextlib.suppress(ValueError):
            if nmea0183.values_in(line):
                return True
    return False


def patterns_for(lines: list[bytes]) -> list[str]:
    """For the commonest kinds of line. No two share a signal, since one may be an overload."""
    if any(map(_ODD_NUMBER.search, lines)):
        return []
    numbers, found = itertools.count(1), list[str]()
    for line, _ in Counter(lines).most_common():
        if len(found) < _MOST_PATTERNS and all(compiled(each).values_in(line) is None for each in found):
            pattern = "".join(_pieces(line, numbers))
            found += [pattern] if compiled(pattern).values_in(line) else []
    return found


def _pieces(line: bytes, numbers: Iterator[int]) -> Iterator[str]:
    if len(_DECIMAL_COMMA.findall(line)) == 1 and b"." not in line:
        line = _DECIMAL_COMMA.sub(b".", line)
    for piece in _PIECE.finditer(line):
        if piece["number"]:
            yield f"{{value{next(numbers)}}}"
        elif piece["skipped"] or piece["spaces"]:
            yield "{}" if piece["skipped"] else " "
        else:
            yield {b"{": "{{", b"}": "}}", b"'": "\\x27"}.get(piece[0]) or escaped(piece[0])
