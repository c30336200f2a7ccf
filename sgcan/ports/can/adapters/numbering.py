"""Keeps an adapter's number with the adapter.

The libraries number what is plugged in just now. So when adapter 0 is unplugged, adapter 1 takes its number,
and a port that reopens would send on the wrong bus.
"""

import threading
from collections.abc import Hashable, Sequence
from typing import Generic, TypeVar

Identity = TypeVar("Identity", bound=Hashable)


class Numbering(Generic[Identity]):
    """For the adapters of one kind, for as long as the process runs."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._numbered: list[Identity] = []
        self._free: list[int] = []  # The numbers whose adapters were missing at the last call.

    def look(self, plugged_in: Sequence[Identity]) -> list[Identity]:
        """The adapters in the order of their numbers, including those that are now unplugged.

        A new adapter takes over a number only if that number's adapter was already missing at the last call.
        """
        with self._lock:
            numbered = self._numbered
            free = [number for number in self._free if numbered[number] not in plugged_in]
            for identity in plugged_in:
                if identity not in numbered:
                    at = free.pop(0) if free else len(numbered)
                    numbered[at : at + 1] = [identity]
            self._free = [number for number, identity in enumerate(numbered) if identity not in plugged_in]
            return list(numbered)
