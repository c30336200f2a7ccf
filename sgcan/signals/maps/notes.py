"""The mistakes and warnings of a register map, each with its line and column."""

import contextlib
from collections.abc import Iterator

_MOST_SHOWN = 50


class Notes:
    """Collects mistakes and warnings. Each gets the number in `line`, which the caller advances."""

    def __init__(self, file: str, line: int) -> None:
        self.file, self.line = file, line
        self.mistakes: list[str] = []
        self.warnings: list[str] = []

    def _at(self, column: str, text: str) -> str:
        return f"{self.file}:{self.line}: {f'column {column}: ' if column else ''}{text}"

    def mistake(self, column: str, text: str) -> None:
        self.mistakes.append(self._at(column, text))

    def warn(self, column: str, text: str) -> None:
        self.warnings.append(self._at(column, text))

    @contextlib.contextmanager
    def column(self, column: str) -> Iterator[None]:
        """Note a ValueError as a mistake in this column, and go on."""
        try:
            yield
        except ValueError as error:
            self.mistake(column, str(error))


def first_of(lines: list[str]) -> list[str]:
    """The first `_MOST_SHOWN` lines, and a count of the rest."""
    return lines[:_MOST_SHOWN] + ([f"and {len(lines) - _MOST_SHOWN} more"] if lines[_MOST_SHOWN:] else [])
