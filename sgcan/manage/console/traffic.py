"""The latest rows of traffic, which pages fetch several times a second.

No page keeps a connection open for it, since a browser allows only six to one host.
"""

import asyncio
import contextlib
import itertools
import secrets
from collections import deque
from pathlib import Path
from typing import Any

from aiohttp import web

from sgcan.contract.trace import TraceEntry
from sgcan.manage import control_client, trace_format
from sgcan.system.clock import monotonic
from sgcan.wire.modbus import description

Row = dict[str, Any]
SHOWN_A_SECOND = 3000
KEPT = 6000
_IDLE_S = 10  # Watching costs the gateway time, so it ends when no page has asked for this long.


class Traffic:
    """Watches the gateway while any page asks. Each watch has a name, and counts its rows from 0."""

    def __init__(self, control: Path) -> None:
        self._control = control
        self._rows: deque[tuple[int, Row]] = deque(maxlen=KEPT)  # With how many there were before each.
        self._count, self._name, self._asked_at = 0, "", 0.0
        self._task: asyncio.Task[None] | None = None
        self._started = asyncio.Event()

    async def get(self, request: web.Request) -> web.Response:
        """`watch` and `count` are from the page's last answer. `skipped` rows say how many it has missed."""
        self._asked_at = monotonic()
        if self._task is None or self._task.done():
            self._started.clear()
            self._task = asyncio.create_task(self._watch())
        async with asyncio.timeout(2):
            await self._started.wait()
        count = request.query.get("count", "")
        is_known = request.query.get("watch") == self._name and count.isdecimal() and len(count) < 20
        seen = int(count) if is_known else self._count
        new = list(itertools.takewhile(lambda each: each[0] >= seen, reversed(self._rows)))[::-1]
        missed = [{"skipped": new[0][0] - seen}] if new and new[0][0] > seen else []
        rows = [*missed, *(row for _, row in new)]
        return web.json_response({"watch": self._name, "count": self._count, "rows": rows})

    async def _watch(self) -> None:
        self._rows.clear()
        self._count, self._name, stream = 0, secrets.token_hex(8), trace_format.TextStream()
        with contextlib.suppress(OSError):
            async with contextlib.aclosing(control_client.watch(self._control, SHOWN_A_SECOND)) as entries:
                async for entry in entries:
                    self._started.set()
                    if monotonic() > self._asked_at + _IDLE_S:
                        return
                    for row in _rows(entry, stream):
                        self._rows.append((self._count, row))
                        self._count += row.get("skipped", 1)

    def close(self) -> None:
        if self._task:
            self._task.cancel()


def _rows(entry: TraceEntry | int, stream: trace_format.TextStream) -> list[Row]:
    """The rows in hex, as text and in Chinese, so that the page can switch for past traffic too."""
    if isinstance(entry, int):
        return [{"skipped": entry}] if entry else []
    both = zip(trace_format.rows(entry), trace_format.rows(entry, stream), strict=True)
    rows = [row | {"as_text": other["text"]} for row, other in both]
    if entry.kind == "modbus":
        rows[0]["text_zh"] = trace_format.modbus_text(entry, chinese=True)
        rows[0]["address"], rows[0]["values"] = description.contents(entry.data, entry.asked)
    return rows
