"""The registers that masters read."""

import bisect
import functools
from typing import Any, NamedTuple

from sgcan.modes.modbus.request import Asker
from sgcan.modes.registers.cells import AgeCell, Cell, FrameCell, SignalCell
from sgcan.modes.registers.split_reads import GONE_STALE, Snapshot, SplitReads
from sgcan.profile.entries import ReadEntry
from sgcan.profile.signal_routes import RegistersSettings
from sgcan.signals.no_value import NoValue, Value
from sgcan.signals.source import Selection, Source, Wanted, age_ms

_MOST_CELLS_IN_PLANS = 16384

Refusals = list[tuple[Cell, NoValue]]


class _Plan(NamedTuple):
    """Which entries a range of registers covers. It is worked out once, since masters poll."""

    cells: list[Cell]
    signals: Selection  # Of the cells that are not ages.
    ages: list[tuple[int, AgeCell]]  # Each with its index in `cells`.
    in_part: dict[int, tuple[int, int]]  # By index, the start and end of the bytes, if not all are read.

    def read(self, now: float) -> list[Value]:
        values = self.signals.read(now)
        for at, age in self.ages:
            values.insert(at, age.value(now))
        return values

    def arrived_at(self, index: int) -> float | None:
        """Of the value that a cell had in the latest `read`."""
        if isinstance(self.cells[index], AgeCell):
            return None
        return self.signals.arrived_at(index - bisect.bisect(self.ages, index, key=lambda age: age[0]))


class Reader:
    """The read entries of one route."""

    def __init__(self, route: RegistersSettings, source: Source) -> None:
        self._source, self._split_reads = source, SplitReads()
        self._wanted = {_cell(entry, wanted): wanted for entry, wanted in route.wanted.items()}
        cells = {cell.entry.address: cell for cell in self._wanted}
        for entry in route.read:
            if entry.age_of is not None:
                of = cells[entry.age_of]
                cells[entry.address] = AgeCell(entry, of, source.select([self._wanted[of]]))
        self._cell_at = {at: cell for cell in cells.values() for at in cell.entry.addresses}
        self._plans: dict[tuple[int, int], _Plan] = {}
        self._cells_in_plans = 0
        self._cells = list(cells.values())

    def read(self, address: int, count: int, master: Asker, now: float) -> bytes | Refusals | None:
        """The bytes of these registers; or the cells that have no value; or None if one is not mapped."""
        plan = self._plans.get((address, count)) or self._plan(address, count)
        if plan is None:
            return None
        values = plan.read(now)
        parts = [cell.registers_of(value) for cell, value in zip(plan.cells, values, strict=True)]
        snapshots = {}
        for at, (start, end) in plan.in_part.items():
            cell, arrived_at = plan.cells[at], plan.arrived_at(at)
            present = Snapshot(parts[at], (now if arrived_at is None else arrived_at) + cell.stale)
            snapshots[at] = self._split_reads.snapshot_for(master, cell, start, present, now)
            parts[at] = snapshots[at].registers[start:end]
        if len(data := b"".join(parts)) < 2 * count:
            return _refusals(plan, values, parts)
        for at, (start, end) in plan.in_part.items():
            self._split_reads.note_read(master, plan.cells[at], start, end, snapshots[at])
        return data

    def _plan(self, address: int, count: int) -> _Plan | None:
        addresses = range(address, address + count)
        if not all(each in self._cell_at for each in addresses):
            return None
        plan = self._plan_for(list(dict.fromkeys(self._cell_at[each] for each in addresses)), together=True)
        for at, cell in enumerate(plan.cells):
            start, end = (2 * (each - cell.entry.address) for each in (addresses.start, addresses.stop))
            if start > 0 or end < cell.size:
                plan.in_part[at] = max(start, 0), min(end, cell.size)
        self._cells_in_plans += len(plan.cells)
        if self._cells_in_plans > _MOST_CELLS_IN_PLANS:
            self._plans, self._cells_in_plans = {}, len(plan.cells)
        self._plans[address, count] = plan
        return plan

    def _plan_for(self, cells: list[Cell], together: bool) -> _Plan:
        signals = self._source.select(
            [self._wanted[cell] for cell in cells if cell in self._wanted], together
        )
        return _Plan(cells, signals, [(at, c) for at, c in enumerate(cells) if isinstance(c, AgeCell)], {})

    @functools.cached_property
    def _for_status(self) -> _Plan:
        return self._plan_for(self._cells, together=False)

    def status(self, now: float) -> list[dict[str, Any]]:
        plan = self._for_status
        values = plan.read(now)
        return [_row(cell, values[at], plan.arrived_at(at), now) for at, cell in enumerate(plan.cells)]


def _cell(entry: ReadEntry, wanted: Wanted) -> Cell:
    return FrameCell(entry, wanted.name, wanted.stale) if wanted.kind == "data" else SignalCell(entry, wanted)


def _refusals(plan: _Plan, values: list[Value], parts: list[bytes]) -> Refusals:
    """A cell with no problem now is refused if the value whose first part was read has gone stale."""
    return [
        (cell, cell.problem(values[at]) or GONE_STALE)
        for at, cell in enumerate(plan.cells)
        for start, end in [plan.in_part.get(at, (0, cell.size))]
        if len(parts[at]) < end - start
    ]


def _row(cell: Cell, value: Value, arrived_at: float | None, now: float) -> dict[str, Any]:
    problem = cell.problem(value)
    more = {"label": problem and problem.label, "exact": cell.exact(value)}
    return {
        "address": cell.entry.address,
        "access": "read",
        "name": cell.name,
        "value": cell.shown(value),
        "unit": cell.unit,
        "age_ms": age_ms(arrived_at, now),
        "state": problem.state if problem else "ok",
        "refusals": dict(cell.refusals),
    } | {key: text for key, text in more.items() if text}
