"""Cuts the text of a DBC file into statements. One that cannot be read ends at the next that begins a line.

Libraries refuse a whole file for one odd line, and the files that makers hand out have many.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from sgcan.wire.encodings import BadFile

NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
TEXT = r'"[^"]*+(?:(?<=\\)"[^"]*+)*"'  # A backslash before a quote may escape it, or end a path.
_KEYWORD = (
    r"(?://[/ \t]*+BO_|VERSION|FILTER|NS_|BS_|BU_|BO_|SG_|CM_|EV_|SG_MUL_VAL_|BO_TX_BU_|ENVVAR_DATA_|EV_DATA_"
    r"|(?:BA|VAL|SIG|CAT|SGTYPE|SIGTYPE)_(?:(?:DEF|REL|TABLE|GROUP|VAL|VALTYPE|SGTYPE|TYPE|REF)_)*+)(?!\w)"
)
_PARTS = {
    "NUMBER": NUMBER,
    "TEXT": TEXT,
    "INT": r"\d{1,20}+",
    "NODE": rf"(?!{_KEYWORD})\w++",
    "END": r"(?:;|(?P<no_semicolon>\Z))",
    "KEYWORD": _KEYWORD,
}


def _form(pattern: str) -> re.Pattern[str]:
    """In `pattern`, a space stands for any white space or none, and a capital word for one of `_PARTS`."""
    return re.compile(re.sub("|".join(_PARTS), lambda word: _PARTS[word[0]], pattern.replace(" ", r"\s*+")))


# What follows each keyword.
_FORMS = {
    "//": _form(r".*+"),  # A BO_ that is commented out.
    "NS_": _form(r" :(?: (?!B[SUO]_\b)[A-Z_]++\b)*+"),
    "BS_": _form(r" :[\d\s:,]*+"),
    "BU_": _form(r" :(?:[\s,]*+NODE)*+"),
    "VERSION": _form(r" TEXT"),
    "BO_": _form(r" (?P<id>INT) (?P<name>\w++) : (?P<length>INT)(?: NODE)?"),
    "SG_": _form(
        r" (?P<name>\w++) (?P<mark>M|mINTM?|) : (?P<start>INT) \| (?P<bits>INT) @ (?P<order>\d)"
        r" (?P<sign>[+-]) \( (?P<factor>NUMBER) , (?P<offset>NUMBER) \)"
        r" \[ (?P<low>NUMBER) \| (?P<high>NUMBER) \]"
        r' "(?P<unit>(?:\\"|[^"\n])*)"(?P<receivers>(?:(?: , |[^\S\n]*+)NODE)*+)'
    ),
    "CM_": _form(r"(?P<about>[\w\s]*+)TEXT (?:;|(?P<no_semicolon>(?=KEYWORD|//|\Z)))"),
    "VAL_": _form(r" (?P<id>INT)? (?P<name>\w++)(?P<labels>(?: NUMBER TEXT)*+) END"),
    "SIG_VALTYPE_": _form(r" (?P<id>INT) (?P<name>\w++) :? (?P<type>[012]) END"),
    "SG_MUL_VAL_": _form(r" (?P<id>INT) (?P<name>\w++) (?P<by>\w++)(?P<ranges>(?: INT - INT ,?)++) END"),
    "BA_DEF_": _form(r' \w*+ "(?P<attribute>[^"]*+)"(?P<choices>(?:[^";]++|TEXT)*+)END'),
    "BA_DEF_DEF_": _form(r' "(?P<attribute>[^"]*+)" (?P<value>NUMBER|TEXT) END'),
    "BA_": _form(
        r' "(?P<attribute>[^"]*+)" (?P<about>BO_ (?P<id>INT)|SG_ (?P<of>INT) (?P<name>\w++)|(?:BU|EV)_ \w++|)'
        r" (?P<value>NUMBER|TEXT) END"
    ),
}
_ANY_OTHER = _form(r'(?:[^";]++|TEXT)*+END')
_START = re.compile(rf"(?:[\s;]++|(?!{_KEYWORD})//.*+)*+({_KEYWORD})?")
_NEXT_LINE = re.compile(rf"^[ \t]*+{_KEYWORD}", re.MULTILINE)
_NEVER_CLOSED = re.compile(r'[^"\n]*+"(?:[^"]++|(?<=\\)")*+\Z')


class Statement(NamedTuple):
    keyword: str  # Empty for text that begins with none.
    line: int
    parts: re.Match[str] | None  # None if it cannot be read.
    words: list[str]  # Then its first words, which may say what it is about.


def statements(text: str) -> Iterator[Statement]:
    """Raises BadFile if the text is cut off, since the lost part may say what the signals mean."""
    at = counted = limit = 0
    line = 1
    while (start := _START.match(text, at)) and (start[1] or start.end() < len(text)):
        keyword, at = re.sub("//.*", "//", start[1] or ""), start.end()
        line, counted = line + text.count("\n", counted, at), at
        if limit < at or (limit == at and not keyword):
            following = _NEXT_LINE.search(text, at)
            limit = following.start() if following else len(text)
        has_free_text = keyword in ("CM_", "NS_")  # Their lines may look like statements.
        form = _FORMS.get(keyword, _ANY_OTHER)
        parts = form.match(text, at, len(text) if has_free_text else limit) if keyword else None
        if not parts and keyword == "CM_" and _NEVER_CLOSED.match(text, at):
            raise BadFile('a quote (") here is never closed; is the file cut off?', line)
        if not parts and keyword and limit == len(text) and not text.endswith(("\n", ";")):
            raise BadFile("the file ends in the middle of this statement; is it cut off?", line)
        yield Statement(keyword, line, parts, [] if parts else re.findall(r"\w+", text[at:limit][:500]))
        at = parts.end() if parts else limit
