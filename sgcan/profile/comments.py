"""Takes a profile's comments off for an edit, and puts each back at its key, table or entry.

To tomlkit, a comment belongs to the table before it. People write it above the table that it is about.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from sgcan.profile import locate
from sgcan.profile.errors import Key

# The lines between two statements: comments, blank lines, anything up to the last blank line, and comments.
_GAP = re.compile(r"((?: *#.*\n)*?)((?: *\n)+)((?:.*\n)* *\n|)((?: *#.*\n)*)".replace(" ", "[ \t]"))


@dataclass
class Comments:
    """Those of one statement."""

    key: Key  # Empty for the end of the file.
    loose: str = ""  # A blank line sets them apart, so they stay if the statement is removed.
    above: str = ""
    follows_blank_line: bool = False
    beside: str = ""
    below: str = ""  # Of a heading: those that end its table, such as a key that is commented out.


def lifted(text: str) -> tuple[str, list[Comments]]:
    """The text without its comments, and those. Only those among a list's numbers stay."""
    outline, lines = locate.outline(text), text.removesuffix("\n").split("\n")
    bare, found, table, gap = [], [], None, ""
    for number, line in enumerate([*lines, ""], 1):
        is_end, comment = number > len(lines), outline.comments.get(number, "")
        code = line.removesuffix(comment).rstrip() if comment else line
        if not (code.strip() or is_end or number in outline.inside_strings):
            gap += line + "\n"
        elif is_end or number in outline.starts:
            ours = Comments(outline.starts.get(number, ()), beside=line[len(code) :])
            parts = _GAP.fullmatch(gap + "\n" * is_end)
            below, blank, ours.loose, ours.above = parts.groups() if parts else ("", "", "", gap)
            if table and (is_end or number in outline.headings):
                table.below, below = below, ""
            if below or is_end:
                blank, ours.loose = "", below + blank + ours.loose
            ours.follows_blank_line = bool(blank)
            table = ours if number in outline.headings else table
            found.append(ours)
            bare.append(blank + code + "\n")
            gap = ""
        else:
            bare.append(gap + line + "\n")
            gap = ""
    return "".join(bare), found


def put_back(bare: str, found: list[Comments], new_key: Callable[[Key], Key | None]) -> str:
    """`new_key` says what a key has become, since the entries of a list are known by their index."""
    outline, lines = locate.outline(bare), bare.rstrip("\n").split("\n")
    line_of = outline.lines | {key: number for number, key in outline.starts.items()}
    before: defaultdict[int, str] = defaultdict(str)
    loose = ""
    for each in found[:-1]:
        loose += each.loose
        if (key := new_key(each.key)) and (number := line_of.get(key)):
            lost_blank_line = each.follows_blank_line and number > 1 and bool(lines[number - 2].strip())
            before[number] += "\n" * lost_blank_line + loose + each.above
            lines[number - 1] += each.beside
            loose = ""
            if each.below:
                end = min((at for at in outline.headings if at > number), default=len(lines) + 1)
                while not lines[end - 2].strip():
                    end -= 1
                before[end] = each.below + before[end]
    before[len(lines) + 1] += (loose and f"\n{loose}") + found[-1].loose
    text = "".join(before[number] + line + "\n" for number, line in enumerate([*lines, ""], 1))
    return text.rstrip("\n") + "\n"
