"""Finds out what each column of a sheet holds. Where that could change a value, it asks and never guesses."""

import difflib
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import filterfalse
from typing import NamedTuple

from sgcan.signals.maps import spellings, vocabulary
from sgcan.signals.maps.notes import Notes
from sgcan.signals.maps.options import HEX_ADDRESS, IGNORE, MapOptions, option
from sgcan.signals.maps.spellings import mentions_a_scale, our_role, roles_of, squeezed
from sgcan.signals.maps.spreadsheet import Row, Sheet
from sgcan.wire.words import normalized

MAX_COLUMNS = 256
_CHANGE_A_VALUE = ("address", "type", "scale", "divisor", "offset", "bit", "word_order", "byte_order")
_WHOLE_NUMBERS = ("table", "type", "bit", "length", "slave", "base")
# What most cells look like in the roles that share a heading with others.
_LOOKS: dict[str, Callable[[str], object]] = {
    "address": re.compile(r"'?([xX]|[a-fA-F]*)[0-9]").match,
    "type": spellings.type_named,
    "table": spellings.table_named,
    "access": spellings.access_named,
    "bit": lambda cell: cell not in ("16", "32", "64"),
    "length": re.compile(r"[0-9]").match,
}
# How the Chinese headings look if a GBK file is taken for Windows-1252. To skip one could lose every scale.
_GARBLED = [
    word.encode("gbk").decode("cp1252", "replace")
    for word in re.findall(r"[一-鿿]+", " ".join([*vocabulary.HEADINGS.values(), *vocabulary.DOUBTFUL]))
]


def _doubtful(heading: str) -> tuple[str, ...]:
    return next((roles for pattern, roles in vocabulary.DOUBTFUL.items() if re.search(pattern, heading)), ())


def _tidied(cell: str) -> str:
    """Some programs export every number with a decimal, as in 3.0."""
    return cell[:-2] if cell[-2:] in (".0", ",0") and cell[:-2].isdecimal() else cell


def count_headings(cells: list[str], options: MapOptions) -> int:
    """How many columns a row names, if it is taken for the header."""
    given = {squeezed(heading) for _, heading in options.columns}
    return len(
        {squeezed(cell) for cell in cells[:MAX_COLUMNS] if roles_of(cell) or squeezed(cell) in given} - {""}
    )


class Column(NamedTuple):
    at: int
    heading: str  # Normalized.
    label: str  # For --columns: its heading, or its number if no heading tells it from the others.
    cells: list[str]  # Those that hold something.

    def __str__(self) -> str:
        return f"column {self.label}" if self.label.isdecimal() else f'"{self.label[:40]}"'

    def looks_like(self, role: str) -> bool:
        if role == "table" and self.has_only(r"\d+"):  # A 4 may be function 4, or 4x.
            return bool(re.search(vocabulary.FUNCTION_CODES, self.heading))
        return 2 * sum(map(bool, map(_LOOKS.get(role, bool), self.cells))) >= max(len(self.cells), 1)

    def has_only(self, pattern: str) -> bool:
        return all(re.fullmatch(pattern, cell, re.IGNORECASE) for cell in self.cells)

    def choice(self, role: str) -> str:
        return option("columns", f"{role}={self.label}")


def _columns_in(sheet: Sheet) -> list[Column]:
    words, found = [*map(squeezed, sheet.header.cells[:MAX_COLUMNS])], []
    rows = [row.cells for row in sheet.rows if sum(map(bool, row.cells)) > 1]  # The others are titles.
    for at, heading in enumerate(sheet.header.cells[:MAX_COLUMNS]):
        cells = [_tidied(row[at]) for row in rows if at < len(row) and row[at] != heading]
        label = " ".join(heading.split()) if words[at] and words.count(words[at]) == 1 else str(at + 1)
        found.append(Column(at, normalized(heading), label, [*filterfalse(spellings.is_nothing, cells)]))
    return found


class Columns:
    """A sheet's columns by their *role*, which is a key of `vocabulary.HEADINGS`."""

    def __init__(self, sheet: Sheet, options: MapOptions, notes: Notes) -> None:
        self._notes, self.unused = notes, _columns_in(sheet)
        self.is_ours = {our_role(column.heading) for column in self.unused} >= {"name", "table", "address"}
        self.by_role: dict[str, Column] = {}
        self._take_named(options.columns)
        if self.is_ours:
            self._take_best(lambda column: our_role(column.heading))
        self.certain = set(self.by_role)  # The user has named these, by an option or by our own heading.
        self._take_best(lambda column: next(filter(column.looks_like, roles_of(column.heading)), None))
        for role in ("address", "name"):
            if role not in self.by_role:
                self._ask_for(role)
        self.unused = [column for column in self.unused if column.cells]
        telling = [column for column in self.unused if not column.has_only(r"[01]|false|no")]
        by_heading = {role for column in telling for role in _doubtful(column.heading)[:1]}
        self._may_lack_a_scale = not (by_heading | self.by_role.keys()) & {"scale", "divisor"}
        for column in [*self.unused]:
            self._ask_if_in_doubt(column)
        used = sorted(self.by_role.items(), key=lambda each: each[1].at)
        notes.facts["columns"] = "columns: " + ", ".join(f"{role} from {column}" for role, column in used)
        if "type" not in self.by_role and not self.is_ours:
            notes.facts["type"] = "no column gives the type, so it is uint16, or as in --types empty=int16"
        if self.unused:
            notes.facts["unused"] = f"not used: {', '.join(map(str, self.unused[:40]))}"

    def cells(self, row: Row) -> defaultdict[str, str]:
        """A row's cells by role. Those that it lacks are empty. A `'` in front only marks a cell as text."""
        found = defaultdict[str, str](str)
        for role, column in self.by_role.items():
            if column.at < len(row.cells):
                cell = row.cells[column.at].removeprefix("'")
                found[role] = _tidied(cell) if role in _WHOLE_NUMBERS else cell
        return found

    def _take(self, role: str, column: Column) -> None:
        self.unused.remove(column)
        if role == HEX_ADDRESS:
            role, column = "address", column._replace(heading=f"{column.heading} (hex)")
        if role != IGNORE:
            self.by_role[role] = column

    def _take_named(self, named: Sequence[tuple[str, str]]) -> None:
        for role, label in named:
            word = squeezed(label)
            found = [each for each in self.unused if word in (squeezed(each.label), str(each.at + 1))]
            if found and role not in self.by_role:
                self._take(role, found[0])
            elif found:
                self._notes.ask(label, f"two columns are named as the {role}", ["leave one out"])
            else:
                choices = [each.choice(role) for each in self.unused if each.cells]
                self._notes.ask(label, f'no column "{label}" is left', choices[:40])

    def _take_best(self, role_of: Callable[[Column], str | None]) -> None:
        """Give each free role to the column with the likeliest heading, unless that is mostly empty."""
        candidates = defaultdict[str, list[Column]](list)
        for column in self.unused:
            if (role := role_of(column)) and role not in self.by_role:
                candidates[role].append(column)
        for role, columns in candidates.items():
            half = max(len(column.cells) for column in columns) / 2
            filled = [column for column in columns if len(column.cells) >= half]
            best = min(filled, key=lambda column: roles_of(column.heading).get(role, 0))
            self._take(role, best)
            if role in _CHANGE_A_VALUE and any(each.cells not in ([], best.cells) for each in columns):
                choices = [each.choice(role) for each in columns]
                self._notes.ask(role, f"several columns could give the {role}", choices)

    def _ask_for(self, role: str) -> None:
        """Go on with the likeliest, so that all other doubts come up in the same message."""
        columns = [each for each in self.unused if each.looks_like("address") == (role == "address")]
        columns.sort(key=lambda column: -len(set(column.cells)))
        choices = [column.choice(role) for column in columns[:8] if column.cells]
        self._notes.ask(role, f"no column is known to give the {role}", choices or ["add one to the sheet"])
        if choices:
            self._take(role, columns[0])

    def _ask_if_in_doubt(self, column: Column) -> None:
        if any(normalized(word) in column.heading for word in _GARBLED):
            self._notes.ask("encoding", f"the heading {column} is garbled", ["save it as UTF-8"])
        roles = self._resembled_by(column)
        if not roles or column.has_only(r"0([.,]0+)?|false|no"):
            return
        if roles[0] == "scale" and column.has_only(r"1([.,]0+)?"):
            return
        is_small = column.has_only(r"1|0[.,]\d+") and "scale" not in self.by_role
        if is_small and re.fullmatch(vocabulary.MULTIPLIES_IF_SMALL, column.heading):
            self._take("scale", column)
            return
        types = self.by_role["type"].cells if "type" in self.by_role else [""]
        if roles[0] == "decimals" and all(re.match(r"f|real|double", cell.lower()) for cell in types):
            return  # A float needs no scale, so they are for show.
        if roles[0] == "scale" and column.has_only(r"[+-]?\d") and min(map(int, column.cells)) < 1:
            roles = (*roles, "exponent")
        examples = sorted(dict.fromkeys(column.cells), key=mentions_a_scale, reverse=True)
        shown = " | ".join(cell[:24] for cell in examples[:4])
        doubt = "multiply or divide" if "divisor" in roles[1:] else f"give the {roles[0]}"
        choices = [column.choice(role) for role in (*roles, IGNORE)]
        self._notes.ask(column.label, f"{column} ({shown}) could {doubt}, or mean something else", choices)
        if roles == ("type",) and "type" not in self.by_role:
            self._take("type", column)  # To say at once which of its types need --types.

    def _resembled_by(self, column: Column) -> tuple[str, ...]:
        """The roles that an unused column may have, by its heading or by its cells."""
        if any(re.fullmatch(r"FIX\d", cell) for cell in column.cells):
            return ("decimals",)
        if roles := _doubtful(column.heading):
            return roles
        free = [role for role in vocabulary.OUR_COLUMNS if role not in self.by_role]
        is_typed = re.search(vocabulary.LIKE_A_TYPE, column.heading) or column.looks_like("type")
        if "type" in free and is_typed and not re.search(r"reg|寄存器", column.heading):
            return ("type",)
        is_one_count = len(set(column.cells)) == 1 and column.has_only(r"\d+")  # Such as a period of 1000.
        has_scales = column.has_only(r"10*|0[.,]0*1") and not is_one_count
        if self._may_lack_a_scale and (has_scales or any(map(mentions_a_scale, column.cells))):
            return "scale", "divisor"
        return tuple(difflib.get_close_matches(column.heading[:64], free, n=1, cutoff=0.78))
