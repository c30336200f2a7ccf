"""What every source gives its routes. No value is made up, and none outlives `stale_ms`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, Protocol, TypeVar

from sgcan.signals.layout import Signal
from sgcan.signals.no_value import NEVER_HEARD, NOT_A_NUMBER, STALE, NoValue, Value

T = TypeVar("T")


@dataclass(frozen=True, slots=True, eq=False)
class Wanted:
    """A signal that someone reads. With a `layout`, its values are raw ones."""

    name: str
    stale: float  # In seconds.
    unit: str = ""
    kind: Literal["number", "flag", "text", "data"] = "number"  # "data" is a whole CAN message's.
    layout: Signal | None = None

    def physical(self, value: Value) -> Value:
        """A value in its `unit`."""
        if (layout := self.layout) and isinstance(value, int | float):
            digits = 7 if layout.is_float and layout.bits == 32 else 14  # The rest is noise.
            if isinstance(value := layout.physical(value), float):
                return float(f"{value:.{digits}g}") if math.isfinite(value) else NOT_A_NUMBER
        return value


class Kept(Generic[T]):
    """The latest value or message, and when it arrived. Each new one overwrites it, which is cheap."""

    __slots__ = ("at", "data")

    def __init__(self) -> None:
        self.at = -math.inf
        self.data: T | NoValue = NEVER_HEARD

    def put(self, at: float, data: T | NoValue) -> None:
        self.at, self.data = at, data

    def read(self, now: float, stale: float) -> T | NoValue:
        """Every value of every source passes here."""
        return STALE if now - self.at > stale and self.data is not NEVER_HEARD else self.data


class Selection(Protocol):
    """Signals that are read again and again."""

    def read(self, now: float) -> list[Value]: ...

    def arrived_at(self, index: int) -> float | None:
        """When the value arrived that this signal had in the latest `read`, if one did."""


class Source:
    """The signals of one device."""

    @property
    def error(self) -> str:
        """Why nothing may be sent to the device until a person has acted. Usually empty."""
        return ""

    def select(self, signals: Sequence[Wanted], together: bool = True) -> Selection:
        """Prepare to read some signals. Read `together`, they mix as few messages as possible."""
        raise NotImplementedError

    def rows(self, signals: Sequence[Wanted], now: float) -> list[dict[str, Any]]:
        """For people: each signal's value and age, or why it has none."""
        selection, rows = self.select(signals, together=False), []
        for at, (signal, raw) in enumerate(zip(signals, selection.read(now), strict=True)):
            row: dict[str, Any] = {"name": signal.name, "value": signal.physical(raw), "unit": signal.unit}
            row |= {"age_ms": age_ms(selection.arrived_at(at), now), "state": "ok", "why": ""}
            if isinstance(lack := row["value"], NoValue):
                row |= {"value": None, "state": lack.state, "why": str(lack)}
            rows.append(row)
        return rows


def age_ms(arrived_at: float | None, now: float) -> int | None:
    return None if arrived_at is None else round((now - arrived_at) * 1000)
