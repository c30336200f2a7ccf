"""Percentiles of any number of round-trip times, in bounded memory."""

from collections import Counter

_MARKS = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "max": 1.0}


class Latencies:
    """Counts times in milliseconds, to three significant digits."""

    def __init__(self) -> None:
        self._counts: Counter[float] = Counter()

    def __bool__(self) -> bool:
        return bool(self._counts)

    def add(self, seconds: float) -> None:
        self._counts[round(float(f"{seconds * 1000:.3g}"), 3)] += 1

    def percentile(self, share: float) -> float:
        """The percentile in ms, such as the median for a `share` of 0.5. Raises ValueError if empty."""
        rank = round(share * (self._counts.total() - 1))
        for ms, count in sorted(self._counts.items()):
            rank -= count
            if rank < 0:
                return ms
        raise ValueError("no time has been added")

    def summary(self) -> dict[str, float]:
        """p50, p90, p99 and max. Empty if no time has been added."""
        return {name: self.percentile(share) for name, share in _MARKS.items() if self}
