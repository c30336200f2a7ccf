"""The test of a register map: each row is read and checked, and perhaps written and restored."""

import contextlib
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial

from sgcan.signals.maps.points import Block, Point, blocks_for
from sgcan.tester import saved_values
from sgcan.tester.master import Master
from sgcan.tester.replies import MISMATCH, TransactionError
from sgcan.tester.results import Case, Results
from sgcan.tester.saved_values import Failed, SavedValues
from sgcan.tester.test_run import TestRun
from sgcan.wire.modbus import rtu

OUT_OF_LIMITS = "out of limits"
_GIVE_UP_AFTER = 3  # A unit leaves the test after this many requests in a row with no reply.


class MapTest(TestRun):
    def __init__(
        self, master: Master, points: Sequence[Point], units: Sequence[int], writes: bool, is_form_only: bool
    ) -> None:
        self._cases = {(unit, point): Case(unit, point.table, point) for unit in units for point in points}
        self._units, self._silences = units, 0
        self._blocks = blocks_for((point for point in points if point.access != "w"), master.limits.most)
        locked = {key for point in points if point.access == "r" for key in point.keys}
        self._writable = [
            point
            for point in points
            if writes and point.access == "rw" and (point.bits or locked.isdisjoint(point.keys))
        ]
        self._writes_go_astray = False
        results = Results([*self._cases.values()], is_form_only=is_form_only)
        super().__init__(master, results, steps=len(units) * (len(self._blocks) + len(self._writable)))
        for (_, point), case in self._cases.items():
            case.remark = "write-only" if point.access == "w" else "the test ended first"

    async def _test(self, advance: Callable[[], object]) -> None:
        for unit in self._units:
            self._silences = 0
            steps = [partial(self._read, unit, block) for block in self._blocks]
            for step in steps + [partial(self._write, unit, point) for point in self._writable]:
                if self.results.interrupted or self.results.not_restored or self._silences >= _GIVE_UP_AFTER:
                    break
                await step()
                advance()

    def _fail(self, case: Case, point: Point, failure: TransactionError) -> None:
        self.results.add_error(case, f"unit {case.unit}, {point.name}", failure)

    async def _read(self, unit: int, block: Block) -> None:
        """If the unit refuses a block, read its rows one by one, so that only those at fault fail."""
        cases = {point: self._cases[unit, point] for point in block.points}
        first = cases[block.points[0]]
        first.round_trips += 1
        self._master.on_timing = partial(self.results.add_timing, first)
        try:
            found = await self._master.read(unit, block.table, block.address, block.end - block.address)
        except TransactionError as failure:
            self._silences = self._silences + 1 if failure.is_silence else 0
            for point, case in cases.items():
                if not failure.is_refusal or len(cases) == 1:
                    self._fail(case, point, failure)
                elif not self.results.interrupted and self._silences < _GIVE_UP_AFTER:
                    await self._read(unit, Block(point.table, point.address, point.end, [point]))
            return
        self._silences = 0
        for point, registers in block.split(found).items():
            self._check(cases[point], point, registers)

    def _check(self, case: Case, point: Point, registers: list[int]) -> None:
        case.found, case.remark = point.decode(registers), ""
        reads_as = f"it reads as {'no value' if case.found is None else case.found}"
        if self.results.is_form_only:
            return
        if case.found is None and point.value is None:
            case.remark = "the device has no value now"
        elif case.found is None or not point.holds_its_value(registers):
            self._fail(case, point, TransactionError(MISMATCH, f"{reads_as}, not {point.value}"))
        elif not point.is_within_limits(registers):
            self._fail(case, point, TransactionError(OUT_OF_LIMITS, f"{reads_as}, not {point.limits}"))
        elif point.value is None and not point.limits:
            case.remark = "read, but with no value, min or max to check"
        else:
            case.verified += 1

    async def _write(self, unit: int, point: Point) -> None:
        """A row that has failed is left alone, and each is restored before the next is written."""
        case, master = self._cases[unit, point], self._master
        if case.errors or case.found is None or self._writes_go_astray:
            return
        failed = partial(self._fail, case, point)
        case.round_trips += 1
        master.on_timing = partial(self.results.add_timing, case)
        try:
            saved = await saved_values.save(
                master, unit, point.table, range(point.address, point.end), failed
            )
            if not _may_hold(point, saved.values):
                raise TransactionError(OUT_OF_LIMITS, f"it has changed to {point.decode(saved.values)}")
            self.results.saved.append(saved)
            function, new = await self._rehearse(saved, failed), _another_value(point, saved.values)
            if new != saved.values:
                saved.overwritten_by.add(function)
                await master.write(unit, function, point.address, new)
                found = await master.read(unit, point.table, point.address, len(new))
                if point.raw(found) != point.raw(new):
                    self._writes_go_astray = True
                    wrong = f"after a write of {point.decode(new)}, it reads as {point.decode(found)}"
                    raise TransactionError(
                        MISMATCH, f"{wrong}; as that may have gone elsewhere, writing ends"
                    )
                case.verified += 1
            case.written, self._silences = point.decode(new), 0
        except TransactionError as failure:
            self._silences = self._silences + 1 if failure.is_silence else 0
            failed(failure)
        await self._restore()

    async def _rehearse(self, saved: SavedValues, failed: Failed) -> int:
        """The function that can restore a row. Many devices have only the one that writes several."""
        single, several = saved.table.writers
        requests = [range(saved.address, saved.address + len(saved.values))]
        if len(saved.values) == 1:
            try:
                await saved_values.rehearse(self._master, saved, single, requests, failed)
                return single
            except TransactionError as failure:
                if failure.code != rtu.ILLEGAL_FUNCTION:
                    raise
        await saved_values.rehearse(self._master, saved, several, requests, failed)
        return several


def _may_hold(point: Point, registers: list[int]) -> bool:
    return point.decode(registers) is not None and point.is_within_limits(registers)


def _another_value(point: Point, old: list[int]) -> list[int]:
    """The registers for a value that is one step nearer to a limit. With no limit, no other value is safe."""
    for limit in (Decimal(0), Decimal(1)) if point.is_flag else (point.min, point.max):
        if limit is not None:
            now = Decimal(repr(point.number(old)))
            step = min(abs(limit - now) / 100, Decimal(1)) if point.type.is_float else point.step
            with contextlib.suppress(ValueError):  # The type ends before the limit.
                new = point.encode(now + step.copy_sign(limit - now), old)
                if new != old and limit != now and _may_hold(point, new):
                    return new
    return old
