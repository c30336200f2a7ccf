"""The registers that masters read. A frame is decoded only when one of them asks for it."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any, NamedTuple

from sgcan.modes.registers.cells import AgeCell, Cell, Group
from sgcan.profile.register_layout import Mapped, all_mapped
from sgcan.profile.routes import RegistersSettings
from sgcan.signals.inbox import Inboxes, Latest, Match
from sgcan.signals.layout import MuxValues, is_within

_MOST_PLANS = 1024


class _Plan(NamedTuple):
    """Which entries a range of registers covers. It is worked out once, since masters poll."""

    ages: list[AgeCell]
    groups: list[tuple[Group, list[Latest]]]  # Each with the frames of which it takes the newest.
    parts: list[tuple[Cell, int, int]]  # Each with the start and end of the bytes that are read.


class Reader:
    """The read entries of one route."""

    def __init__(self, route: RegistersSettings) -> None:
        muxes: defaultdict[Match, list[MuxValues]] = defaultdict(list)
        grouped: defaultdict[Hashable, list[Mapped]] = defaultdict(list)
        for each in all_mapped(route).values():
            muxes[each.match].append(each.multiplexer_values)
            grouped[each.match, each.multiplexer_values, each.entry.source, each.stale].append(each)
        self.inboxes = Inboxes(muxes)
        self._groups = [Group(self.inboxes.by_match[each[0].match], each) for each in grouped.values()]
        self._group_of = {cell: group for group in self._groups for cell in group.cells}
        cells = {cell.entry.address: cell for cell in self._group_of}
        self._ages = [
            AgeCell(entry, cells[entry.age_of], self._group_of[cells[entry.age_of]])
            for entry in route.read
            if entry.age_of is not None
        ]
        self._cell_at = {at: cell for cell in (*cells.values(), *self._ages) for at in cell.entry.addresses}
        self._plans: dict[tuple[int, int], _Plan] = {}

    def read(self, address: int, count: int, now: float) -> bytes | list[Cell] | None:
        """The bytes of these registers; or the cells that have no value; or None if one is not mapped."""
        plan = self._plans.get((address, count)) or self._plan(address, count)
        if plan is None:
            return None
        for age in plan.ages:  # First, since an age may fill a group from another frame.
            age.refresh(now)
        for group, frames in plan.groups:
            group.refresh(frames, now)
        data = b"".join([cell.registers[start:end] for cell, start, end in plan.parts])
        if len(data) == 2 * count:
            return data
        return [cell for cell, _, end in plan.parts if len(cell.registers) < end]

    def _plan(self, address: int, count: int) -> _Plan | None:
        addresses = range(address, address + count)
        if not all(each in self._cell_at for each in addresses):
            return None
        cells = dict.fromkeys(self._cell_at[each] for each in addresses)
        groups = list(dict.fromkeys(self._group_of[cell] for cell in cells if cell in self._group_of))
        if len(self._plans) >= _MOST_PLANS:
            self._plans.clear()
        plan = self._plans[address, count] = _Plan(
            ages=[cell for cell in cells if isinstance(cell, AgeCell)],
            groups=[(group, _frames_for(group, groups)) for group in groups],
            parts=[
                (cell, 2 * max(address - first, 0), 2 * min(addresses.stop - first, cell.entry.registers))
                for cell in cells
                for first in [cell.entry.address]
            ],
        )
        return plan

    def status(self, now: float) -> list[dict[str, Any]]:
        rows = []
        for age in self._ages:
            age.refresh(now)
            rows.append(_row(age, age=None))
        for group in self._groups:
            group.refresh(group.own_frames, now)
            rows += [_row(cell, group.age) for cell in group.cells]
        return rows


def _frames_for(group: Group, read_with: list[Group]) -> list[Latest]:
    """The frames that a group may be filled from. One read should mix as few of a message's as possible.

    So a signal that is not multiplexed comes from the same frame as a multiplexed one in the same read.
    """
    same_message = (
        other for other in read_with if (other.inbox, other.source) == (group.inbox, group.source)
    )
    within = {other.mux for other in same_message if is_within(other.mux, group.mux)}
    narrowest = (mux for mux in within if not any(is_within(other, mux) for other in within - {mux}))
    return [group.inbox.by_mux[mux] for mux in narrowest]


def _row(cell: Cell, age: float | None) -> dict[str, Any]:
    return {
        "address": cell.entry.address,
        "access": "read",
        "name": cell.name,
        "value": cell.value,
        "unit": cell.unit,
        "age_ms": None if age is None else round(age * 1000),
        "state": cell.problem or "ok",
        "refusals": dict(cell.refusals),
    }
