"""What reading a sheet has to tell its user."""

import contextlib
import re
from collections.abc import Iterator, Sequence

from sgcan.wire.words import as_ranges

LIMITS = "limits"  # The subject of the fact that some rows' limits are in doubt.
_MOST_SHOWN = 30


class BadCell(ValueError):
    """A row cannot be read, because of its cell in that column."""

    def __init__(self, column: str, text: str) -> None:
        super().__init__(text)
        self.column = column


class Unsaid(BadCell):
    """The sheet says too little of a row to read it, as it does of a reserved one. That is no mistake."""


class RowNotes:
    """Remarks on rows. Those of one kind share a line of text, so that a long sheet takes few."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._kinds: dict[tuple[str, str], tuple[str, list[int]]] = {}  # The first one's text, and all lines.

    def __len__(self) -> int:
        return sum(len(lines) for _, lines in self._kinds.values())

    def add(self, line: int, column: str, text: str) -> None:
        kind = text if "--types" in text else re.sub(r'"[^"]*"|\S*\d\S*', "", text)
        self._kinds.setdefault((column, kind), (text, []))[1].append(line)

    def texts(self, prefix: str = "") -> list[str]:
        """In the order of their lines."""
        found = []
        for (column, _), (text, (first, *others)) in sorted(self._kinds.items(), key=lambda kind: kind[1][1]):
            where = f"{self._file}:{first}: {prefix}{f'column {column}: ' if column else ''}"
            more = f" (also {'lines' if others[1:] else 'line'} {as_ranges(others)})" if others else ""
            found.append(f"{where}{text}{more}")
        hidden = len(found) - _MOST_SHOWN
        return found[:_MOST_SHOWN] + ([f"and {hidden} more of other kinds"] if hidden > 0 else [])


class Notes:
    def __init__(self, file: str) -> None:
        self.file = file
        self.questions: dict[str, str] = {}  # By subject. Until they are answered, the sheet is not used.
        self.facts: dict[str, str] = {}  # By subject: how the sheet was read.
        self.mistakes = RowNotes(file)  # Rows that cannot be read.
        self.skipped = RowNotes(file)  # Rows that describe no value.
        self.warnings = RowNotes(file)

    def ask(self, subject: str, doubt: str, choices: Sequence[str]) -> None:
        """`choices` are the options that would settle the doubt."""
        self.questions.setdefault(subject, f"{doubt}: {' or '.join(choices)}")

    def open_points(self) -> list[str]:
        """The questions, and what else an option can settle, so that one more command is enough."""
        types = [text for text in self.left_out("optional: ") if "--types" in text]
        limits = [f"optional: {self.facts[LIMITS]}"] if LIMITS in self.facts else []
        return [f"  {text}" for text in (*self.questions.values(), *limits, *types)]

    def left_out(self, prefix: str = "left out: ") -> list[str]:
        return self.mistakes.texts(prefix) + self.skipped.texts(prefix)

    @contextlib.contextmanager
    def row(self, line: int) -> Iterator[None]:
        """Note why a row is left out, and go on."""
        try:
            yield
        except BadCell as bad:
            (self.skipped if isinstance(bad, Unsaid) else self.mistakes).add(line, bad.column, str(bad))
