"""Reads a sheet's numbers, whether its decimal mark is a point or a comma."""

import re
import unicodedata
from collections.abc import Iterable

_is_whole = re.compile(r"-?[0-9]+").fullmatch
_OTHER = {".": ",", ",": "."}
_GROUPS = r"[+-]?[1-9][0-9]{0,2}"  # The digits before the first thousands separator.


def _tidied(cell: str) -> str:
    """The cell without spaces or apostrophes between thousands, and without Excel's ="..." for text."""
    text = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"^=\"(.*)\"$", r"\1", text).strip()
    if re.fullmatch(rf"{_GROUPS}([ '’][0-9]{{3}})+([.,][0-9]+)?", text):
        return re.sub(r"[ '’]", "", text)
    return text


def _is_ambiguous(text: str) -> bool:
    """Such as 1,250: one and a quarter, or more than a thousand."""
    return bool(re.fullmatch(rf"{_GROUPS}[.,][0-9]{{3}}", text))


def _mark_in(text: str) -> str | None:
    """The decimal mark that a number implies, such as "," for 1.250,5. None if it could be either."""
    if not _is_ambiguous(text):
        for mark, between in _OTHER.items():
            grouped = rf"{_GROUPS}(\{between}[0-9]{{3}})+(\{mark}[0-9]+)?"
            if re.fullmatch(rf"{grouped}|[+-]?[0-9]*\{mark}[0-9]+([eE][+-]?[0-9]+)?", text):
                return mark
    return None


class DecimalMarks:
    """Learns the decimal mark from a sheet's clear numbers, and uses it for ambiguous ones such as 1,250."""

    def __init__(self, numbers: Iterable[str], separator: str) -> None:
        self._shown = {
            mark for cell in set(numbers) if not _is_whole(cell) and (mark := _mark_in(_tidied(cell)))
        }
        self._usual = "," if separator == ";" else "."

    def plain(self, cell: str) -> str:
        """A number with a decimal point and nothing between thousands. Raises ValueError if in doubt."""
        if _is_whole(cell):
            return cell
        text = _tidied(cell)
        mark = _mark_in(text)
        if _is_ambiguous(text):
            if len(self._shown) == 1:
                (mark,) = self._shown
            elif not self._shown and self._usual in text:
                mark = self._usual
            else:
                whole = re.sub(r"[.,]", "", text)
                raise ValueError(f"{text} could be a fraction or thousands; write {text}0 or {whole}")
        return text.replace(_OTHER[mark], "").replace(mark, ".") if mark else text
