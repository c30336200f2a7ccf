"""Finds the units that answer, on a line or behind a gateway.

On a serial line, a short timeout for each unit is enough. But a gateway waits longer than that for a missing
unit, and meanwhile it queues our next requests or lets them expire, so units that exist can seem silent.

So the quick first pass is trusted only if no reply came late, and a unit that it found still answers at once.
Otherwise the silent units are asked again, with a longer timeout. If only a few are silent, they are always
asked again: that costs little, and a gateway may have discarded a slow slave's reply.
"""

import math
from collections.abc import Callable, Sequence

from sgcan.signals.maps.tables import Table
from sgcan.tester.master import LateReply, Master, PortDown
from sgcan.tester.replies import DAMAGED, SECOND_MASTER, TransactionError
from sgcan.wire.modbus import rtu

QUICK_S = 0.2
SLOW_S = 1.5  # Longer than an sgcan gateway with default settings spends on a unit that does not answer.
_FEW_SILENT_UNITS = 8
_MAX_PASSES = 4
_TRIES_AFTER_0A = 4  # A request can expire in a gateway that still waits for the previous unit.


class Scan:
    """Reads one holding register of each unit. Any exception but a gateway's 0A or 0B shows a unit too."""

    def __init__(self, master: Master, units: Sequence[int], address: int) -> None:
        self._master, self._units, self._address = master, units, address
        self._is_there: dict[int, bool] = {}  # By unit. A unit that may or may not be there is left out.
        self._no_path: set[int] = set()  # Units that got 0A. A gateway with a slow queue sends that too.
        self.clue: TransactionError | None = None  # The first "no reply" with a likely reason, such as echo.
        self.unclear: dict[int, TransactionError] = {}  # Units with a damaged reply, or a second master.
        self.lateness = 0.0  # The seconds that this pass's first late reply took. 0 if none was late.
        self.was_quick = False  # Whether some silent units were asked only in the quick pass.
        master.on_late_reply, master.on_slow_unit = self._on_late_reply, lambda _: None
        # A reply of any age shows a unit. And the next unit is asked at once, since most are silent.
        master.rules = master.rules._replace(max_age=math.inf, quiet=0.0)

    @property
    def found(self) -> list[int]:
        return [unit for unit in self._units if self._is_there.get(unit)]

    @property
    def _unknown(self) -> list[int]:
        return [unit for unit in self._units if unit not in self._is_there and unit not in self._no_path]

    async def run(
        self, timeout: float | None, begin_pass: Callable[[int, float], None], advance: Callable[[], None]
    ) -> None:
        """Scan the units. With a `timeout`, make only one pass. Raises PortDown.

        `begin_pass` gets each pass's number of units and timeout. `advance` is called after each unit.
        """
        passes = 1 if timeout else _MAX_PASSES
        timeout = timeout or QUICK_S
        for number in range(1, passes + 1):
            begin_pass(len(self._unknown), timeout)
            await self._pass(timeout, advance, stop_if_late=number < passes)
            if number == passes:
                return
            has_many_silent = len(self._unknown) > _FEW_SILENT_UNITS
            is_trustworthy = timeout > QUICK_S or (has_many_silent and await self._answers_at_once())
            if self._unknown:  # This also lets a gateway work off its queue.
                await self._master.listen(silence=max(SLOW_S, timeout, 1.5 * self.lateness))
            if not self._unknown or (is_trustworthy and not self.lateness):
                self.lateness = 0.0  # No unit was missed because of it, so do not warn.
                self.was_quick = timeout == QUICK_S and bool(self._unknown)
                return
            timeout = max(SLOW_S, timeout, 1.5 * self.lateness)

    async def _pass(self, timeout: float, advance: Callable[[], None], stop_if_late: bool) -> None:
        self._master.rules, self.lateness = self._master.rules._replace(timeout=timeout), 0.0
        for unit in self._unknown:
            if self.lateness and stop_if_late:
                return
            if unit not in self._is_there:
                await self._ask(unit)
            advance()

    async def _answers_at_once(self) -> bool:
        """Whether a unit that was found answers in time, which shows that no gateway has a queue."""
        return not self.lateness and bool(self.found) and await self._ask(self.found[0])

    async def _ask(self, unit: int, tries: int = _TRIES_AFTER_0A) -> bool:
        """Whether the unit answered in time."""
        try:
            await self._master.read(unit, Table.HOLDING, self._address, count=1)
        except PortDown:
            raise
        except TransactionError as failure:
            if failure.kind in (DAMAGED, SECOND_MASTER):
                self.unclear[unit] = failure
                return False
            if failure.code == rtu.PATH_UNAVAILABLE and tries > 1:
                return await self._ask(unit, tries - 1)
            if failure.is_silence:
                self._note_silence(unit, failure.code)
                if failure.detail and failure.code != rtu.NO_RESPONSE:
                    self.clue = self.clue or failure
                return False
        self._note_found(unit)
        return True

    def _note_silence(self, unit: int, code: int) -> None:
        if code == rtu.NO_RESPONSE:
            self._is_there.setdefault(unit, False)
        elif code == rtu.PATH_UNAVAILABLE and not self.lateness:
            self._no_path.add(unit)

    def _note_found(self, unit: int) -> None:
        self._is_there[unit] = True
        self.unclear.pop(unit, None)

    def _on_late_reply(self, late: LateReply) -> None:
        self.lateness = self.lateness or late.seconds
        self._no_path.clear()
        unit, function = late.message[:2]
        code = int.from_bytes(late.message[2:3]) if function & rtu.EXCEPTION else 0
        if code in (rtu.NO_RESPONSE, rtu.PATH_UNAVAILABLE):
            self._note_silence(unit, code)
        else:
            self._note_found(unit)
