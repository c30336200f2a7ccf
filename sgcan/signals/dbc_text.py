"""Parses a DBC file's text with cantools, and finds the line of any mistake in it.

cantools refuses a whole file for a value table that a deleted signal has left behind, and spends most of
its time on comments and attributes. sgcan needs none of those, so they are blanked out first.
"""

import bisect
import logging
import re
from typing import TYPE_CHECKING, cast

from sgcan.wire.encodings import BadFile

if TYPE_CHECKING:
    from cantools.database import Database

logging.getLogger("cantools").addHandler(logging.NullHandler())  # Keeps its warnings off stderr.

_STRING = r'"[^"]*+(?:(?<=\\)"[^"]*+)*"'
_NUMBER = r"[-+]?\d[\d.eE+-]*+"
_OBJECT = r"(?:(?:SG_\s++\d++|BO_|BU_|EV_)\s++\w++\s*+)?"
_ATTRIBUTES_USED = "System(?:Message|Signal)LongSymbol|VFrameFormat|ProtocolType|GenMsgCycleTime"
_UNUSED = re.compile(
    rf"""\b(
        CM_ \s*+ {_OBJECT} {_STRING}
      | VAL_(?:TABLE_)? \s++ (?:\d++\s++)? \w++ (?:\s*+ {_NUMBER} \s*+ {_STRING})*+
      | BA_ \s*+ "(?!(?:{_ATTRIBUTES_USED})")[^"]*+" \s*+ {_OBJECT} (?:{_NUMBER}|{_STRING})
    ) \s*+ ;
    | (//[^\n]*+)
    | {_STRING}""",
    re.VERBOSE | re.ASCII,
)
_STATEMENT = re.compile(r"^[ \t]*(?:BO_|SG_|BA_\w*|SIG_\w+|SG_MUL_VAL_|VAL_\w*|EV_)[ \t]+\S", re.MULTILINE)
_MESSAGE = re.compile(r"\bBO_\s*+[-+]?\d++\s*+(\w++)\s*+:")
_SIGNAL = re.compile(r"\bSG_\s+(\w++)\s*+(\w*+)\s*+:")
_NO_MESSAGE = "VECTOR__INDEPENDENT_SIG_MSG"  # DBC editors keep unassigned signals in this message.
# Numbers so large that cantools would run out of memory or never finish.
_HUGE = re.compile(
    r"\bBO_\s*+[-+]?\d++\s*+\w++\s*+:\s*[-+]?\d{5}"  # A message's length.
    r"|\bSG_\s++\w++\s*+\w*+\s*+:\s*(?:[-+]?\d+\s*\|\s*)?[-+]?\d{6}"  # A signal's start or length.
    r"|[\s(\[|,\"][-+]?\d[\d.]*+[eE]\+?\d{4}"  # An exponent.
)
_MULTIPLEXER_RANGES = re.compile(r"\bSG_MUL_VAL_\s*+[-+]?\d([^;]*)")
_MOST_MULTIPLEXER_VALUES = 100_000


def without_unused(text: str) -> str:
    """The text with comments, value tables and most attributes blanked out. All else keeps its line."""
    return _UNUSED.sub(lambda found: "\n" * found[0].count("\n") if found.lastindex else found[0], text)


def parse(text: str) -> "Database":
    """The messages, and their signals, in the file's order. Raises BadFile."""
    _check_sizes(text)
    found = _attempt(text)
    if not isinstance(found, Exception):
        _check_quotes(text)
        return found
    if where := re.match(r"Invalid syntax at line (\d+), column (\d+)", str(found)):
        _check_quotes(text, before_line=int(where[1]))
        remedy = "the mistake may also be at the end of the statement before"
        raise BadFile(f"not valid DBC at column {where[2]}; {remedy}", int(where[1]))
    raise _located(text)


def signal_marks(text: str) -> list[list[tuple[str, str]]]:
    """For each message of a text that parses, each signal's name as written and its mark, such as `m3`."""
    _, *parts = _MESSAGE.split(text)
    bodies = (body for name, body in zip(parts[::2], parts[1::2], strict=True) if name != _NO_MESSAGE)
    return list(map(_SIGNAL.findall, bodies))


def _attempt(text: str) -> "Database | Exception":
    from cantools.database import load_string
    from cantools.database.errors import UnsupportedDatabaseFormatError

    try:
        return cast("Database", load_string(text, "dbc", strict=False, sort_signals=None))
    except UnsupportedDatabaseFormatError as error:
        return error.e_dbc or error


def _line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def _check_sizes(text: str) -> None:
    if huge := _HUGE.search(text):
        raise BadFile("a number here is far too large", _line_at(text, huge.end()))
    values = 0
    for statement in _MULTIPLEXER_RANGES.finditer(text):
        ranges = re.findall(r"\b(\d++)\s*+[-+](\d+)", statement[1])
        values += sum(abs(int(high[:20]) - int(low[:20])) + 1 for low, high in ranges)
        if values > _MOST_MULTIPLEXER_VALUES:
            message = f"its multiplexer ranges have over {_MOST_MULTIPLEXER_VALUES:,} values; narrow them"
            raise BadFile(message, _line_at(text, statement.start()))


def _check_quotes(text: str, before_line: int = 0) -> None:
    """Refuse a text in which a closing quote is missing.

    cantools reports one missing quote at a later line. With two missing it reports nothing, and signals land
    in the wrong message. So look for a string that contains a BO_ or SG_ statement, or that spans several
    lines and begins before `before_line`, the line of a syntax error.
    """
    for string in re.finditer(_STRING, text):
        runs_on = before_line and "\n" in string[0] and _line_at(text, string.start()) < before_line
        if runs_on or _MESSAGE.search(string[0]) or _SIGNAL.search(string[0]):
            raise BadFile('a quote (") here is not closed', _line_at(text, string.start()))


def _located(text: str) -> BadFile:
    """For errors other than syntax cantools gives no line, so bisect for the first statement that fails."""
    starts = [found.start() for found in _STATEMENT.finditer(text)] or [0]
    ends = [*starts[1:], len(text)]
    culprit = bisect.bisect_left(ends[:-1], True, key=lambda end: isinstance(_attempt(text[:end]), Exception))
    error = _attempt(text[: ends[culprit]])
    if isinstance(error, KeyError):
        why = "this attribute has no BA_DEF_ line; add that, or remove this one"
    elif str(error).startswith("Standard frame id"):
        why = "this ID is too large for a standard frame; for an extended one, add 2147483648 to it"
    else:
        why = f"cantools cannot use this ({' '.join(str(error).split())[:200]})"
    return BadFile(why, _line_at(text, starts[culprit]))
