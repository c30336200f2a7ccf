"""Finds where each key and comment stands in valid TOML. Neither tomllib nor tomlkit keeps positions."""

import re
import tomllib
from collections import Counter
from dataclasses import dataclass, field

from sgcan.profile.errors import Key, index_in_list

_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|"(?:\\.|[^"\\\n])*"'''
    r"""|'''.*?'{3,5}|'[^'\n]*'|#[^\n]*|[\w+:-]+|\n|\S""",
    re.DOTALL,
)
# How `sgcan learn` and `sniff` mark a value, and how they write a key that they found no value for.
_GUESS = re.compile(r"#\s*GUESS\b")
_NO_VALUE = re.compile(r"^[ \t]*#[ \t]*(\w+ *= *\?)", re.MULTILINE)


def _word(token: str) -> str:
    return str(tomllib.loads(f"word = {token}")["word"]) if token[0] in "\"'" else token


@dataclass
class Outline:
    """Where things stand in a text. Lines count from 1."""

    lines: dict[Key, int] = field(default_factory=dict)  # On which each key and table first appears.
    starts: dict[int, Key] = field(default_factory=dict)  # Each line's first key, heading, entry or bracket.
    headings: set[int] = field(default_factory=set)
    comments: dict[int, str] = field(default_factory=dict)
    inside_strings: set[int] = field(default_factory=set)
    words: list[tuple[Key, slice]] = field(
        default_factory=list
    )  # Each key's last word, each time it is said.
    guessed: list[tuple[Key, int]] = field(default_factory=list)


def guesses(text: str) -> list[tuple[Key, int]]:
    """The key and the line of each setting whose comment marks it as a GUESS."""
    return outline(_NO_VALUE.sub(r"\1", text)).guessed


def outline(text: str) -> Outline:
    found = Outline()
    table: Key = ()
    current: Key = ()
    nested: list[tuple[str, Key]] = []  # Open brackets in a value, each with its key.
    words: list[re.Match[str]] = []
    line, in_value, brackets = 1, False, 0  # `brackets` counts a heading's [ or [[.
    listed: Counter[Key] = Counter()  # How many tables each list has had so far.

    def next_in_list(key: Key) -> Key:
        entry = (*key, index_in_list(listed[key]))
        listed[key] += 1
        found.lines[entry] = line
        return entry

    for match in _TOKEN.finditer(text):
        token = match[0]
        if token == "\n" and not nested:
            in_value, words, brackets = False, [], 0
        elif token in ("{", "[") and in_value:
            if token == "{" and nested and nested[-1][0] == "[":
                current = next_in_list(nested[-1][1])
                found.starts.setdefault(line, current)
            nested.append((token, current))
            in_value = token == "["
        elif token == "[":
            brackets += 1
        elif token in ("}", "]") and nested:
            current, in_value = nested.pop()[1], True
            found.starts.setdefault(line, (*current, token))
        elif token == "," and nested:
            in_value = nested[-1][0] == "["
        elif token in ("=", "]") and words:
            if nested:
                current = nested[-1][1]
            elif token == "=":
                current = table
            else:  # A table's heading starts from the top.
                current = ()
            for word in words:
                current += (_word(word[0]),)
                found.lines.setdefault(current, line)
                found.words.append((current, slice(*word.span())))
            if token == "]":
                current = table = next_in_list(current) if brackets == 2 else current
                found.headings.add(line)
            found.starts.setdefault(line, current)
            in_value, words = token == "=", []
        elif token[0] == "#":
            found.comments[line] = token
            if in_value and _GUESS.search(token):
                found.guessed.append((current, line))
        elif not in_value and token[0] not in ".]\n":
            words.append(match)
        elif token != "\n":
            if token[0] in "\"'" and nested and nested[-1][0] == "[":
                found.starts.setdefault(line, next_in_list(nested[-1][1]))
            found.inside_strings.update(range(line + 1, line + 1 + token.count("\n")))
        line += token.count("\n")
    return found


def line_of(key: Key, lines: dict[Key, int]) -> int:
    """The key's line or, if it is missing, its table's."""
    return next((lines[key[:length]] for length in range(len(key), 0, -1) if key[:length] in lines), 1)


def too_deep(text: str, most: int) -> int | None:
    """The line at which brackets or dotted keys nest deeper than `most`, if they do."""
    line, depth, dots = 1, 0, 0
    for token in _TOKEN.findall(text):
        if token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        elif token == ".":
            dots += 1
        elif token in ("\n", ",", "="):
            dots = 0
        if max(depth, dots) > most:
            return line
        line += token.count("\n")
    return None


def without_comment(line: str) -> str:
    return "".join(token for token in _TOKEN.findall(line) if token[0] != "#")
