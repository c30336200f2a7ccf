"""The signals in NMEA 0183 sentences. pynmea2 checks a sentence and names its fields.

Its `is_valid` and `latitude` are not used. The one refuses the fixes of receivers that give no navigational
status, and the other makes 0 of an empty field.
"""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from sgcan.signals.no_value import NoValue, Value

NO_FIX = NoValue("no-fix", "its sentence says that there is no fix, or that its data is not valid")
EMPTY = NoValue("not-available", "its field in the sentence is empty, or cannot be read")
_REAL_FIXES = frozenset("ADFPR")  # The other modes are none, estimated, manual and simulated.
_KNOTS = {"N": 1, "K": 1 / 1.852, "M": 3.6 / 1.852, "S": 1.609344 / 1.852}

Sentence = Any  # Of pynmea2.


class _Signal(NamedTuple):
    """`read` names a field that holds a number, or is a function. That gives None for "no news"."""

    read: str | Callable[[Sentence], Value | None]
    unit: str = ""
    needs_fix: bool = True
    is_text: bool = False


def _number(field: object) -> float:
    if not math.isfinite(number := float(str(field))):
        raise ValueError(field)
    return int(str(field)) if str(field).isdecimal() else number


def _degrees(field: str, side: str, sides: str, most: int) -> float:
    from pynmea2 import dm_to_sd

    if not re.fullmatch(r"\d+[0-5]\d\.\d+", field) or len(side) != 1 or (degrees := dm_to_sd(field)) > most:
        raise ValueError(field)
    return round(float(degrees), 9) * (1, -1)[sides.index(side)]


def _with_letter(field: str, unit_field: str, letter: str) -> Callable[[Sentence], Value]:
    """Some devices print feet or Fahrenheit, against the standard."""
    return lambda s: _number(getattr(s, field)) if getattr(s, unit_field) in (letter, "") else EMPTY


def _wind(reference: str) -> dict[str, _Signal]:
    """MWV gives the relative wind and the true one in turn."""

    def of_this_wind(read: Callable[[Sentence], float]) -> Callable[[Sentence], Value | None]:
        return lambda s: None if s.reference != reference else read(s) if s.status == "A" else NO_FIX

    speed = of_this_wind(lambda s: round(_number(s.wind_speed) * _KNOTS[s.wind_speed_units], 3))
    prefix = "true_" if reference == "T" else ""
    return {
        f"{prefix}angle": _Signal(of_this_wind(lambda s: _number(s.wind_angle)), "°"),
        f"{prefix}speed": _Signal(speed, "kn"),
    }


_POSITION = {
    "latitude": _Signal(lambda s: _degrees(s.lat, s.lat_dir, "NS", 90), "°"),
    "longitude": _Signal(lambda s: _degrees(s.lon, s.lon_dir, "EW", 180), "°"),
}
SENTENCES = {
    "GGA": _POSITION
    | {
        "altitude": _Signal(_with_letter("altitude", "altitude_units", "M"), "m"),
        "hdop": _Signal("horizontal_dil"),
        "quality": _Signal("gps_qual", needs_fix=False),
        "satellites": _Signal("num_sats", needs_fix=False),
    },
    "RMC": _POSITION
    | {
        "speed": _Signal("spd_over_grnd", "kn"),
        "course": _Signal("true_course", "°"),
        "time": _Signal(lambda s: s.datetime.isoformat(), is_text=True),
    },
    "GLL": _POSITION,
    "GNS": _POSITION | {"altitude": _Signal("altitude", "m")},
    "VTG": {"speed": _Signal("spd_over_grnd_kts", "kn"), "course": _Signal("true_track", "°")},
    "HDT": {"heading": _Signal("heading", "°")},
    "HDM": {"heading": _Signal("heading", "°")},
    "HDG": {"heading": _Signal("heading", "°")},
    "ROT": {"rate": _Signal("rate_of_turn", "°/min")},
    "VHW": {"speed": _Signal("water_speed_knots", "kn")},
    "DBT": {"depth": _Signal("depth_meters", "m")},
    "DPT": {"depth": _Signal("depth", "m"), "offset": _Signal("offset", "m")},
    "MTW": {"temperature": _Signal(_with_letter("temperature", "units", "C"), "°C")},
    "MWV": _wind("R") | _wind("T"),
    "MDA": {
        "pressure": _Signal("b_pressure_bar", "bar"),
        "temperature": _Signal(_with_letter("air_temp", "a_celsius", "C"), "°C"),
        "humidity": _Signal("rel_humidity", "%"),
    },
}
_HAS_FIX: dict[str, Callable[[Sentence], bool]] = {  # Early versions of the standard have no mode.
    "GGA": lambda s: s.gps_qual in range(1, 6),
    "RMC": lambda s: s.status == "A" and _REAL_FIXES.issuperset(s.mode_indicator),
    "GLL": lambda s: s.status == "A" and _REAL_FIXES.issuperset(s.faa_mode),
    "GNS": lambda s: not _REAL_FIXES.isdisjoint(s.mode_indicator),
    "VTG": lambda s: _REAL_FIXES.issuperset(s.faa_mode),
    "ROT": lambda s: bool(s.status == "A"),
}
_ANY_SENTENCE = re.compile(rb"[$!](?P<talker>\w\w)(?P<kind>\w+),[ -~]{0,250}")


def values_in(line: bytes) -> dict[str, Value]:
    """Empty for a sentence that has none of our signals. Raises ValueError, as for a bad checksum."""
    import pynmea2

    if not (found := _ANY_SENTENCE.fullmatch(line.strip())):
        raise ValueError("no sentence")
    if (kind := found["kind"].decode()) not in SENTENCES or found["talker"].startswith(b"P"):  # Proprietary.
        return {}
    sentence = pynmea2.parse(found[0].decode(), check=True)
    has_fix = kind not in _HAS_FIX or _HAS_FIX[kind](sentence)
    values = {
        f"{kind}.{name}": _value(signal, sentence) if has_fix or not signal.needs_fix else NO_FIX
        for name, signal in SENTENCES[kind].items()
    }
    return {name: value for name, value in values.items() if value is not None}


def _value(signal: _Signal, sentence: Sentence) -> Value | None:
    try:
        return (
            _number(getattr(sentence, signal.read)) if isinstance(signal.read, str) else signal.read(sentence)
        )
    except (ValueError, KeyError, TypeError):
        return EMPTY
