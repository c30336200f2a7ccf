"""Hands traffic and drops to `--trace`, `sgcan monitor` and the console, while any of them is watching.

Drops also go into the list of recent ones, at all times.
"""

import time
from collections.abc import Callable
from typing import Literal

from sgcan.contract.drops import Drop
from sgcan.contract.trace import TraceEntry
from sgcan.ports.recent import Recent
from sgcan.wire.can.frame import RECORD_SIZE

_SAMPLE_BYTES, _SAMPLE_FRAMES = 64, 8  # How much of a drop is shown.


class Tracer:
    """Calls each of `watchers` with every entry. To save time, report traffic only if there are any."""

    def __init__(self) -> None:
        self.watchers: list[Callable[[TraceEntry], None]] = []
        self.recent = Recent()

    def emit(self, entry: TraceEntry) -> None:
        for watcher in tuple(self.watchers):
            watcher(entry)

    def traffic(self, source: str, kind: Literal["rx", "tx"], data: bytes, is_can: bool) -> None:
        self.emit(
            TraceEntry(
                time.time(), source, kind, data=b"" if is_can else data, frames=data if is_can else b""
            )
        )

    def dropped(self, source: str, drop: Drop) -> None:
        now = time.time()
        self.recent.dropped(source, drop, now)
        if not self.watchers:
            return
        data, frames = drop.data[:_SAMPLE_BYTES], drop.frames[: _SAMPLE_FRAMES * RECORD_SIZE]
        self.emit(
            TraceEntry(
                now,
                source,
                "drop",
                data=data,
                frames=frames,
                note=drop.reason.value,
                amount=drop.count,
                counted_in=drop.unit,
            )
        )
