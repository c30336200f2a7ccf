"""The signals of a device whose values are decoded as they arrive."""

import math
from collections.abc import Iterable, Sequence

from sgcan.signals.no_value import NEVER_HEARD, STALE, NoValue, Value
from sgcan.signals.source import Kept, Source, Wanted


class Store(Source):
    def __init__(self, names: Iterable[str]) -> None:
        self.kept = {name: Kept[Value]() for name in names}
        self.failure: tuple[NoValue, float] | None = None  # Why and when new values last failed to come.

    def put(self, values: Iterable[tuple[str, Value]], arrived_at: float) -> None:
        for name, value in values:
            self.kept[name].put(arrived_at, value)

    def take_away(self, why: NoValue, arrived_at: float) -> None:
        """No signal has a value, until it gets a new one."""
        for kept in self.kept.values():
            kept.put(arrived_at, why)

    def forget(self) -> None:
        self.failure = None
        self.take_away(NEVER_HEARD, -math.inf)

    def select(self, signals: Sequence[Wanted], together: bool = True) -> "_Selection":
        return _Selection(self, signals)


class _Selection:
    def __init__(self, store: Store, signals: Sequence[Wanted]) -> None:
        self._store, self._signals = store, [(store.kept[each.name], each.stale) for each in signals]

    def read(self, now: float) -> list[Value]:
        values: list[Value] = [kept.read(now, stale) for kept, stale in self._signals]
        if not self._store.failure:
            return values
        why, failed_at = self._store.failure
        return [
            why if (value is STALE or value is NEVER_HEARD) and kept.at < failed_at else value
            for value, (kept, _) in zip(values, self._signals, strict=True)
        ]

    def arrived_at(self, index: int) -> float | None:
        at = self._signals[index][0].at
        return None if at == -math.inf else at
