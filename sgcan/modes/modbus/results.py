"""Counts how Modbus transactions ended, for the status."""

from collections import defaultdict
from typing import Any

from sgcan.wire.modbus import rtu


class UnitResults:
    """For each unit, a count of each result, such as `ok`, `exception` or `timeout`."""

    def __init__(self) -> None:
        self._units: defaultdict[int, defaultdict[str, int]] = defaultdict(lambda: defaultdict(int))

    def add(self, unit: int, result: str) -> None:
        self._units[unit][result] += 1

    def replied(self, reply: bytes) -> None:
        self._units[reply[0]]["exception" if reply[1] & rtu.EXCEPTION else "ok"] += 1

    def status(self) -> dict[str, Any]:
        return {"units": {str(unit): dict(results) for unit, results in sorted(self._units.items())}}
