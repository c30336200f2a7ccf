"""Tells the log and the recent list which Modbus units on a port give no reply, and for how long."""

import datetime
import logging
import time
from collections import Counter

from sgcan.contract.events import UnitSilence
from sgcan.ports.recent import Recent, Silence
from sgcan.system.clock import monotonic
from sgcan.system.log import logger
from sgcan.system.text import printable
from sgcan.system.timers import Timer
from sgcan.wire.words import as_ranges

_ON_A_NETWORK = "Check the unit number and the protocol, and any gateway and line behind this address"
# By the kind of port. The console's words.js has each in Chinese.
REMEDIES = {
    "line": "Check its power, its unit number, its baud rate and parity, and wires A and B",
    "can": "Check the bus, the power of the unit and of its box or gateway, and the line between those two",
    "stream": _ON_A_NETWORK,
    "packet": _ON_A_NETWORK,
}
MINUTE_S = 60.0
LINES_A_MINUTE, _LINES_OF_A_UNIT = 12, 2


class SilentUnits:
    """One port's silent units.

    A minute has a few log lines for each unit, and a few more in all. At its end, one line names the units
    that got none, so that neither a dead line nor a unit that comes and goes hides another unit.
    """

    def __init__(self, port: str, kind: str, recent: Recent) -> None:
        self._port, self.remedy, self._recent = port, REMEDIES[kind], recent
        self._silent: dict[int, Silence] = {}
        self._lines: Counter[int] = Counter()  # In this minute, by unit.
        self._unlogged: set[int] = set()
        self._minute = Timer(self._end_minute)

    def report(self, event: UnitSilence) -> None:
        unit, to_wall = event.unit, time.time() - monotonic()
        earlier = self._silent.pop(unit, None)
        if earlier and event.until is None:
            earlier.until = earlier.found  # Its end was never reported, so no more is known.
        entry = Silence(event.since + to_wall, unit, self.remedy, found=time.time())
        since = datetime.datetime.fromtimestamp(entry.time).isoformat(" ", "seconds")
        if event.until is None:
            self._silent[unit] = entry
            self._log(unit, logging.WARNING, f"no reply from unit {unit} since {since}. {self.remedy}")
        else:
            entry, seconds = earlier or entry, event.until - event.since
            entry.until, entry.answered = entry.time + seconds, True
            text = f"unit {unit} answers again, after no reply for {seconds:.1f} s from {since}"
            self._log(unit, logging.INFO, text)
        self._recent.silence(self._port, entry)

    def close(self) -> None:
        """The port is closing, so a unit's next reply would go unnoticed."""
        self._minute.cancel()
        self._end_minute()
        while self._silent:
            self._silent.popitem()[1].until = time.time()

    def _log(self, unit: int, level: int, text: str) -> None:
        self._minute.set(monotonic() + MINUTE_S)  # This does nothing while a minute runs.
        if self._lines[unit] < _LINES_OF_A_UNIT and self._lines.total() < LINES_A_MINUTE:
            self._lines[unit] += 1
            self._write(level, text)
        else:
            self._unlogged.add(unit)

    def _end_minute(self) -> None:
        silent, back = self._unlogged & self._silent.keys(), self._unlogged - self._silent.keys()
        groups = {"no reply from unit": silent, "a silence and then a reply from unit": back}
        if parts := [f"{words} {as_ranges(units)}" for words, units in groups.items() if units]:
            text = f"not logged in the last minute: {'; '.join(parts)}. See `sgcan status`"
            self._write(logging.WARNING, text)
        self._lines.clear()
        self._unlogged.clear()

    def _write(self, level: int, text: str) -> None:
        logger.log(level, "%s", printable(f"port {self._port}: {text}"))
