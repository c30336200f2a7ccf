"""Each port's rates over the last day, for the plots. The further back, the coarser."""

from array import array
from collections.abc import Mapping, Sequence
from typing import Any

POINTS = 360
STEPS_S = (1, 10, 240)  # So six minutes, an hour and a day.
_JUST_STARTED_S = 10


class _Series:
    """One counter's mean rate in each of the last `POINTS` whole steps."""

    def __init__(self, step: int) -> None:
        self._step = step
        self.rates = array("f")
        self._count = self._seconds = 0.0  # Of the step that is under way.

    def add(self, rate: float, since: float, until: float) -> None:
        step = self._step
        since = max(since, until - (POINTS + 1) * step)
        while since < until:
            step_ends = (since // step + 1) * step
            seconds = min(step_ends, until) - since
            self._count, self._seconds = self._count + rate * seconds, self._seconds + seconds
            since = step_ends
            if step_ends <= until:
                self.rates.append(self._count / self._seconds)
                self._count = self._seconds = 0.0
        del self.rates[:-POINTS]


class History:
    """Takes the ports' counters, received and sent, about once a second."""

    def __init__(self) -> None:
        self._began = self._time = 0.0
        self._counters: Mapping[str, Sequence[int]] = {}
        self._series: dict[str, list[dict[int, _Series]]] = {}  # By port, direction and step.

    def add(self, time: float, counters: Mapping[str, Sequence[int]]) -> None:
        """`time` is the gateway's uptime."""
        if not self._time and time > _JUST_STARTED_S:  # We cannot tell when the earlier traffic came.
            self._began, self._time, self._counters = time, time, counters
        if time <= self._time:
            return
        self._series = {
            name: self._series.get(name) or [{step: _Series(step) for step in STEPS_S} for _ in counts]
            for name, counts in counters.items()
        }
        for name, counts in counters.items():
            for by_step, before, now in zip(
                self._series[name], self._counters.get(name, (0, 0)), counts, strict=True
            ):
                new = now - before if now >= before else now  # A reload may have reset the counter.
                for series in by_step.values():
                    series.add(new / (time - self._time), self._time, time)
        self._time, self._counters = time, counters

    def last(self, seconds: int) -> dict[str, Any]:
        """The rates of the last `seconds`, oldest first, in the finest step that reaches back so far."""
        known = min(seconds, self._time - self._began)
        step = next((step for step in STEPS_S if known <= step * POINTS), STEPS_S[-1])
        count = max(seconds // step, 1)
        ports = {
            name: [[round(rate, 2) for rate in by_step[step].rates[-count:]] for by_step in directions]
            for name, directions in self._series.items()
        }
        return {"step_s": step, "ports": ports}
