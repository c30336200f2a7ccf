"""Looks up a heading, a table or a type in the vocabulary."""

import contextlib
import functools
import re
from collections.abc import Mapping
from typing import NamedTuple

from sgcan.signals.maps import vocabulary
from sgcan.signals.maps.tables import READING, WRITING, Table, table_of
from sgcan.wire.modbus.type_names import read_type_name
from sgcan.wire.words import normalized

_cached = functools.lru_cache(maxsize=1024)  # A sheet has the same few words in every row.


def squeezed(text: str) -> str:
    return re.sub(r"[\W_]", "", normalized(text[:80]))


def is_nothing(cell: str) -> bool:
    return cell.lower() in vocabulary.NOTHING


def _meanings(table: Mapping[str, str]) -> dict[str, str]:
    return {squeezed(each): word for word, others in table.items() for each in (word, *others.split())}


_HEADINGS = {role: [*map(squeezed, headings.split())] for role, headings in vocabulary.HEADINGS.items()}
_OURS, _TABLES, _ACCESS = map(_meanings, (vocabulary.OUR_COLUMNS, vocabulary.TABLES, vocabulary.ACCESS))
_TYPES, _ENDINGS = map(_meanings, (vocabulary.TYPES, vocabulary.ORDER_ENDINGS))


def _first_part(text: str) -> str:
    """Without a remark in brackets, or a translation on a second line."""
    return re.split(r"[(\[\n]", normalized(text[:80]))[0]


def our_role(heading: str) -> str | None:
    return _OURS.get(squeezed(heading))


@_cached
def roles_of(heading: str) -> dict[str, int]:
    """The roles that a heading may name, each with the heading's rank among its spellings."""
    for word in (squeezed(heading), squeezed(_first_part(heading))):
        if found := {role: known.index(word) for role, known in _HEADINGS.items() if word in known}:
            return found
    return {}


@_cached
def table_named(cell: str) -> Table | None:
    """From a name such as 4x, or from function codes such as 3, FC04 and 0x03/0x10."""
    if name := _TABLES.get(squeezed(_first_part(cell))):
        return Table[name.upper()]
    if not re.fullmatch(r"((fc?|0x)? ?[0-9][0-9a-f]?h?\b[\s,;/&、]*)+", plain := _first_part(cell)):
        return None
    codes = re.findall(r"(0x)?([0-9][0-9a-f]?)(h)?", plain)
    functions = [int(digits, 10 if digits.isdecimal() and not (x or h) else 16) for x, digits, h in codes]
    tables = {table_of(function) if function in READING + WRITING else None for function in functions}
    return tables.pop() if len(tables) == 1 else None


def mentions_a_scale(text: str) -> bool:
    return bool(re.search(vocabulary.SCALE_IN_TEXT, normalized(text[:200])))


def access_named(cell: str) -> str | None:
    return _ACCESS.get(squeezed(cell))


class TypeName(NamedTuple):
    """What a type's name says. `int` and `uint` do not say their size."""

    name: str
    order: str = ""
    bits: int = 0  # Of an unsigned field within a register.
    length: int = 0  # Of a text, in bytes or in registers.


@_cached
def type_named(cell: str) -> TypeName | None:
    word = squeezed(cell)
    if found := _plain_type(word):
        return found
    for ending, order in _ENDINGS.items():
        if word.endswith(ending) and (found := _plain_type(word.removesuffix(ending))):
            return found._replace(order=order)
    return None


def _plain_type(word: str) -> TypeName | None:
    if text := re.fullmatch(r"(?:text|string|str|ascii|char|字符串)([0-9]{1,9})", word):
        return TypeName("text", length=int(text[1]))
    if field := re.fullmatch(r"([2-9]|1[0-5])bits?(?:flags)?", word):
        return TypeName("uint16", bits=int(field[1]))
    if not (name := _TYPES.get(word) or _from_parts(word)):
        with contextlib.suppress(ValueError):
            name = read_type_name(word)
    return TypeName("uint16", bits=8) if name == "uint8" else TypeName(name) if name else None


def _from_parts(word: str) -> str | None:
    parts = list(re.finditer(vocabulary.TYPE_PARTS, word))
    found = {part.lastgroup: part[0] for part in parts}
    size = found.get("size", "")
    if "".join(part[0] for part in parts) != word or len(re.findall(r"8|16|32|64", word)) > 1:
        return None
    if "float" in found:
        return f"float{size or 32}" if size in ("", "32", "64") else None
    return f"uint{size}" if "unsigned" in found else f"int{size}" if "signed" in found else None
