"""The registers and bits that masters read."""

import bisect
import functools
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sgcan.modes.modbus.request import Asker
from sgcan.modes.registers import cells
from sgcan.modes.registers.cells import Cell
from sgcan.modes.registers.split_reads import GONE_STALE, Snapshot, SplitReads
from sgcan.profile.entries import REGISTER_TABLES, ReadEntry
from sgcan.profile.signal_routes import RegistersSettings
from sgcan.signals.no_value import NoValue, Value
from sgcan.signals.source import Selection, Source, age_ms
from sgcan.wire.modbus.rtu import ADDRESSES

_MOST_CELLS_IN_PLANS = 16384

Refusals = list[tuple[Cell, NoValue]]


class _Plan(NamedTuple):
    """Which entries a range of registers covers. It is worked out once, since masters poll."""

    cells: list[Cell]
    signals: Selection  # Of the cells that have no value of their own.
    own: list[tuple[int, Callable[[float], Value]]]  # Of the others, each with its index in `cells`.
    in_part: dict[int, tuple[int, int]]  # By index, the start and end of the bytes, if not all are read.
    packed: list[int]  # The indexes of the flags that share a register with the cell before, highest first.

    def read(self, now: float) -> list[Value]:
        values = self.signals.read(now)
        for at, value_at in self.own:
            values.insert(at, value_at(now))
        return values

    def arrived_at(self, index: int) -> float | None:
        """Of the value that a cell had in the latest `read`."""
        if self.cells[index].own_value:
            return None
        return self.signals.arrived_at(index - bisect.bisect(self.own, index, key=lambda own: own[0]))


class Reader:
    """The read entries of one route. A table goes by the function that reads it."""

    def __init__(self, route: RegistersSettings, source: Source, written: Mapping[int, bytes]) -> None:
        self._source, self._split_reads, self._gaps = source, SplitReads(), route.gaps
        made = {entry: cells.cell_for(entry, wanted) for entry, wanted in route.wanted.items()}
        for entry in route.read:
            if of := route.aged_by(entry):
                made[entry] = cells.age(entry, made[of], source.select([made[of].wanted]))
            elif entry.value is not None:
                made[entry] = cells.constant(entry)
        self._cells = list(made.values())
        self._cells_at: dict[int, defaultdict[int, list[Cell]]] = {t: defaultdict(list) for t in range(1, 5)}
        read_back = [
            cells.read_back(at, written, route.gaps) for each in route.write for at in each.addresses
        ]
        for cell in (*self._cells, *read_back):
            for table in cell.entry.tables:
                for at in cell.entry.addresses:
                    self._cells_at[table][at].append(cell)
        self._plans: dict[tuple[int, int, int], _Plan] = {}
        self._cells_in_plans = 0

    def has_table(self, table: int) -> bool:
        return table in REGISTER_TABLES or bool(
            self._cells_at.get(table) or (table in self._cells_at and self._gaps is not None)
        )

    def read(
        self, table: int, address: int, count: int, master: Asker, now: float
    ) -> bytes | Refusals | None:
        """Two bytes for each register or bit; or the cells with no value; or None if one is not mapped."""
        plan = self._plans.get((table, address, count)) or self._plan(table, address, count)
        if plan is None:
            return None
        values = plan.read(now)
        parts = [cell.registers_of(value) for cell, value in zip(plan.cells, values, strict=True)]
        snapshots = {}
        for at, (start, end) in plan.in_part.items():
            cell, arrived_at = plan.cells[at], plan.arrived_at(at)
            present = Snapshot(parts[at], (now if arrived_at is None else arrived_at) + cell.wanted.stale)
            snapshots[at] = self._split_reads.snapshot_for(master, cell, start, present, now)
            parts[at] = snapshots[at].registers[start:end]
        if len(data := b"".join(parts)) < 2 * (count + len(plan.packed)):
            return _refusals(plan, values, parts)
        for at, (start, end) in plan.in_part.items():
            self._split_reads.note_read(master, plan.cells[at], start, end, snapshots[at])
        for at in plan.packed:
            parts[at - 1] = (int.from_bytes(parts[at - 1]) | int.from_bytes(parts.pop(at))).to_bytes(2)
        return b"".join(parts) if plan.packed else data

    def _plan(self, table: int, address: int, count: int) -> _Plan | None:
        addresses, cells_at = range(address, address + count), self._cells_at[table]
        if addresses.stop > ADDRESSES or (self._gaps is None and not all(at in cells_at for at in addresses)):
            return None
        covered = (cell for at in addresses for cell in cells_at.get(at) or [self._gap(at)])
        plan = self._plan_for(list(dict.fromkeys(covered)), together=True)
        for at, cell in enumerate(plan.cells):
            start, end = (2 * (each - cell.entry.address) for each in (addresses.start, addresses.stop))
            if start > 0 or end < cell.size:
                plan.in_part[at] = max(start, 0), min(end, cell.size)
            if at and cell.entry.address == plan.cells[at - 1].entry.address:
                plan.packed.insert(0, at)
        self._cells_in_plans += len(plan.cells)
        if self._cells_in_plans > _MOST_CELLS_IN_PLANS:
            self._plans, self._cells_in_plans = {}, len(plan.cells)
        self._plans[table, address, count] = plan
        return plan

    def _gap(self, address: int) -> Cell:
        return cells.constant(ReadEntry.model_construct(address=address, value=self._gaps))

    def _plan_for(self, covered: list[Cell], together: bool) -> _Plan:
        signals = self._source.select([cell.wanted for cell in covered if not cell.own_value], together)
        own = [(at, cell.own_value) for at, cell in enumerate(covered) if cell.own_value]
        return _Plan(covered, signals, own, {}, [])

    @functools.cached_property
    def _for_status(self) -> _Plan:
        return self._plan_for(self._cells, together=False)

    def status(self, now: float) -> list[dict[str, Any]]:
        plan = self._for_status
        values = plan.read(now)
        return [_row(cell, values[at], plan.arrived_at(at), now) for at, cell in enumerate(plan.cells)]


def _refusals(plan: _Plan, values: list[Value], parts: list[bytes]) -> Refusals:
    """A cell with no problem now is refused if the value whose first part was read has gone stale."""
    return [
        (cell, cell.problem(values[at]) or GONE_STALE)
        for at, cell in enumerate(plan.cells)
        for start, end in [plan.in_part.get(at, (0, cell.size))]
        if len(parts[at]) < end - start
    ]


def _row(cell: Cell, value: Value, arrived_at: float | None, now: float) -> dict[str, Any]:
    problem, entry = cell.problem(value), cell.entry
    more = {
        "label": (problem and problem.label) or None,
        "exact": cell.exact(value),
        "table": entry.table,
        "bit": entry.bit,
    }
    return {
        "address": entry.address,
        "access": "read",
        "name": cell.wanted.name,
        "value": cell.shown(value),
        "unit": cell.wanted.unit,
        "age_ms": age_ms(arrived_at, now),
        "state": problem.state if problem else "ok",
        "refusals": dict(cell.refusals),
    } | {key: part for key, part in more.items() if part is not None}
