"""Keeps a polled unit's replies apart where they look alike, even if it stalls again and again.

After a silence, the arbiter takes the replies that a unit owes for lost. If the unit has only stalled once
more, it is then behind, and each reply is to an earlier request. A source can do more than other masters:
it asks for the same block until even the oldest reply that may be owed is to that block.
"""

import math
from collections import Counter
from collections.abc import Hashable

from sgcan.modes.modbus.master import Forwarded

_CALM_READS = 12


class Doubt:
    def __init__(self, shapes: list[Hashable]) -> None:
        """`shapes` has the function and the size of each block's reply."""
        counts = Counter(shapes)
        self._look_alike = [counts[shape] > 1 for shape in shapes]
        self._in_a_row = 0  # How often the present block has been asked for.
        self._behind = 0
        self._calm = 0  # Reads in a row that were answered at their first try, and left `_behind` as it was.
        self.rests_until = -math.inf

    def must_ask_again(self, block: int, read: Forwarded, now: float) -> bool:
        """Called when a read has ended. If True, its reply may be that for another block."""
        port = read.path.target
        if port.framing.has_transaction_ids or not any(self._look_alike):
            return False
        unit = port.units[read.unit]
        before, self._behind = self._behind, (behind := unit.may_be_behind_by(now, read.rules.forget))
        self._calm = self._calm + 1 if 0 < behind == before and read.tries == 1 and not read.has_failed else 0
        if self._calm > _CALM_READS:  # An owed reply would have come in one of the rests.
            unit.unanswered.clear()
        elif behind and not read.has_failed:
            self.rests_until = now + 2 * (now - read.sent_at) + port.traits.latency
            self._in_a_row += read.tries
            if self._look_alike[block] and self._in_a_row <= behind:
                return True
        self._in_a_row = 0
        return False
