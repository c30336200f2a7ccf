"""Words as people type them: in any case and any usual spelling, or else with the nearest right one."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping

_YES = ("true", "yes", "on", "1", "是", "开", "允许", "启用")
_NO = ("false", "no", "off", "0", "否", "关", "禁止", "禁用")


def normalized(value: object) -> str:
    """Lower case, without the full-width forms that a Chinese keyboard gives."""
    return unicodedata.normalize("NFKC", str(value)).strip().lower()


def nearest(word: object, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The one of `known` that is most like `word`, ignoring case. None if none is similar."""
    lowered = {each.lower(): each for each in known}
    near = difflib.get_close_matches(normalized(word)[:128], lowered, n=1, cutoff=cutoff)
    return lowered[near[0]] if near else None


def suggest(word: object, known: Iterable[str]) -> str:
    """A remedy for a word that is not one of `known`."""
    words = list(known)
    if near := nearest(word, words):
        return f'did you mean "{near}"?'
    return f"use one of: {', '.join(words[:24])}" if words else "remove it"


def flag(value: object) -> bool:
    if normalized(value) not in (*_YES, *_NO):
        raise ValueError("write true or false")
    return normalized(value) in _YES


def choice(words: Mapping[str, str]) -> Callable[[object], str]:
    """A reader for one of the keys of `words`, whose values list other spellings, separated by spaces."""

    def squeezed(word: object) -> str:
        return re.sub(r"[\s_-]", "", normalized(word))

    known = {squeezed(name): word for word, others in words.items() for name in (word, *others.split())}

    def read(value: object) -> str:
        if squeezed(value) not in known:
            raise ValueError(f'"{str(value)[:40]}" is not a choice here; {suggest(value, words)}')
        return known[squeezed(value)]

    return read


def as_ranges(numbers: Iterable[int]) -> str:
    """A list of numbers as people write it, such as "1-2,5-8"."""
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
