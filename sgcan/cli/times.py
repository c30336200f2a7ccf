"""Times and durations as people type them. Times are local, unless they name their offset."""

import datetime
import functools
import re
from contextlib import suppress

from sgcan.wire.words import normalized

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_PART = r"(\d{1,9}(?:\.\d{1,6})?) ?(s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:(?:ou)?rs?)?|d(?:ays?)?) ?"
_DAY_AND_CLOCK = re.compile(
    r"(?:(today|yesterday|今天|昨天|\d{4}[-/]\d\d?[-/]\d\d?)(?: +at|,)? *)?"
    r"(?:(\d\d?):(\d\d)(?::(\d\d(?:\.\d{1,6})?))? ?([ap]m)?)?"
)
_HOW = 'write 03:10, "yesterday 03:10", "2027-01-31 03:10", 2027-01-31T03:10+01:00, or 1h for an hour ago'
_DAY = datetime.timedelta(days=1)


def duration(text: object) -> float:
    """Seconds, from such as 90s, 2m or 1h30m. Raises ValueError."""
    if not re.fullmatch(f"(?:{_PART})+", words := normalized(text)):
        raise ValueError("write a duration with its unit, such as 30s, 2m, 1h or 7d")
    return sum(float(number) * _SECONDS[unit[0]] for number, unit in re.findall(_PART, words))


def moment(text: str, now: float, is_start: bool = False, after: float | None = None) -> float:
    """Unix time. Raises ValueError.

    A time with no day is the latest such, or the first one `after` a start. Only a start may be a bare day.
    """
    words = normalized(text)
    with suppress(ValueError):
        return now if words == "now" else now - duration(words.removesuffix(" ago"))
    try:
        if (parts := _DAY_AND_CLOCK.fullmatch(words)) and words:
            local, has_clock = _typed(parts, now, after), bool(parts[2])
        else:
            local, has_clock = datetime.datetime.fromisoformat(words.upper()), len(words) > len("2027-01-31")
        first, second = (local.replace(fold=fold).astimezone() for fold in (0, 1))
    except (ValueError, OverflowError):
        raise ValueError(_HOW) from None
    if not (has_clock or is_start):
        raise ValueError(f"write the time of day too, as in {words} 03:10")
    if first != second:
        raise ValueError(
            f"the clocks changed at that time; write {first.isoformat()} or {second.isoformat()}"
        )
    return first.timestamp()


def _typed(parts: re.Match[str], now: float, after: float | None) -> datetime.datetime:
    day, hour, minute, second, half = parts.groups("")
    hours = int(hour or 0)
    if half and hours <= 12:
        hours = hours % 12 + (12 if half == "pm" else 0)
    base = datetime.datetime.fromtimestamp(now if day or after is None else after)
    date = datetime.date(*map(int, re.split("[-/]", day))) if day[:1].isdigit() else base.date()
    clock = datetime.time(hours, int(minute or 0), *divmod(round(float(second or 0) * 1e6), 10**6))
    local = datetime.datetime.combine(date, clock)
    if not day and after is not None:
        return local + _DAY if local < base else local
    is_yesterday = day in ("yesterday", "昨天") or (not day and local > base + datetime.timedelta(minutes=1))
    return local - _DAY if is_yesterday else local


@functools.lru_cache(1)
def to_the_second(time: float) -> str:
    return datetime.datetime.fromtimestamp(time).isoformat(" ", "seconds")


def shown(time: float) -> str:
    seconds, microseconds = divmod(round(time * 1e6), 10**6)
    return f"{to_the_second(seconds)}.{microseconds // 1000:03}"
