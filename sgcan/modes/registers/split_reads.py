"""A master may read one value in several requests. It must not get parts of two values."""

from dataclasses import replace
from typing import NamedTuple

from sgcan.contract.events import Peer
from sgcan.modes.modbus.request import Asker
from sgcan.modes.registers.cells import Cell
from sgcan.signals import no_value

GONE_STALE = replace(no_value.STALE, why="its first part was read too long ago; read that again")
_MOST_KEPT = 4096
_RETRIES_S = 60.0  # For how long a master may go on asking for the rest of a stale value.


class Snapshot(NamedTuple):
    """All the registers of an entry, at one time."""

    registers: bytes
    stale_at: float


class SplitReads:
    """Keeps each value of which a master has read the first part, until it has read the last."""

    def __init__(self) -> None:
        self._begun: dict[tuple[Peer, Cell], tuple[Snapshot, int]] = {}  # With how many bytes are read.
        self._last_to_begin: dict[Cell, Asker] = {}

    def snapshot_for(self, master: Asker, cell: Cell, start: int, present: Snapshot, now: float) -> Snapshot:
        """The value for a read from byte `start` of the entry on. It is empty if the right one is stale."""
        begun, read_so_far = self._begun.get(self._key(master, cell), (present, 0))
        if not 0 < read_so_far <= start:
            return present
        if now <= begun.stale_at:
            return begun
        fits = present.registers.startswith(begun.registers[:read_so_far])
        return present if fits or now > begun.stale_at + _RETRIES_S else Snapshot(b"", now)

    def note_read(self, master: Asker, cell: Cell, start: int, end: int, snapshot: Snapshot) -> None:
        """The master has got the bytes from `start` to `end`."""
        _, read_so_far = self._begun.pop(self._key(master, cell), (None, 0))
        if end < cell.size and (start == 0 or 0 < read_so_far <= start):
            if len(self._begun) >= _MOST_KEPT:
                del self._begun[next(iter(self._begun))]
            self._begun[master.peer, cell], self._last_to_begin[cell] = (snapshot, end), master

    def _key(self, master: Asker, cell: Cell) -> tuple[Peer, Cell]:
        """Some masters connect anew for each request, so a client takes over from one that has hung up."""
        last = self._last_to_begin.get(cell, master)
        takes_over = last.hung_up and (master.peer, cell) not in self._begun
        return (last if takes_over else master).peer, cell
