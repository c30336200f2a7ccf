"""What the recorder saw around a drop or an outage: as rows for a page, or as a file to download."""

import asyncio
import math
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from aiohttp import web

from sgcan.manage import control_client
from sgcan.recording import history
from sgcan.recording.history import Found, Query, Row
from sgcan.recording.reading import packets_in
from sgcan.system.errors import explain
from sgcan.system.log import logger
from sgcan.system.threads import in_thread
from sgcan.wire.pcapng import BadRecording

AROUND_S = 30
_SHOWN = 300  # Rows before that time, and as many after it.


class Recording:
    def __init__(self, control: Path) -> None:
        self._control, self._reading = control, asyncio.Lock()

    async def rows(self, request: web.Request) -> web.Response:
        at, results = await self._search(request)
        async with self._reading:
            rows = await in_thread(lambda: _nearest(results, at))
        return web.json_response({"rows": rows, "around_s": AROUND_S})

    async def download(self, request: web.Request) -> web.StreamResponse:
        chunks = history.exported((await self._search(request))[1])

        async def next_chunk() -> bytes:
            async with self._reading:
                return await in_thread(lambda: next(chunks, b""))

        if not (chunk := await next_chunk()):
            raise web.HTTPNotFound(text="nothing is recorded around that time")
        response = web.StreamResponse(headers={"Content-Disposition": "attachment"})
        response.content_type = "application/x-pcapng"
        await response.prepare(request)
        while chunk:
            await response.write(chunk)
            chunk = await next_chunk()
        return response

    async def _search(self, request: web.Request) -> tuple[float, Iterator[Found]]:
        try:
            at = float(request.query.get("at", ""))
        except ValueError:
            at = math.nan
        if not math.isfinite(at):
            raise web.HTTPBadRequest(text="`at` is a time in Unix seconds")
        if not (recorder := (await control_client.ask(self._control, "status"))["services"].get("record")):
            raise web.HTTPNotFound(text="the profile has no [record]")
        query = Query(at - AROUND_S, at + AROUND_S)
        packets = packets_in(Path(recorder["place"]), logger.warning, query.since, query.until)

        def search() -> Iterator[Found]:
            try:
                yield from history.search(packets, query)
            except (OSError, BadRecording) as error:
                raise web.HTTPServiceUnavailable(text=explain(error)) from None

        return at, search()


def _nearest(results: Iterator[Found], at: float) -> list[Row]:
    """A row with no `kind` marks where rows are left out."""
    before: deque[Found] = deque(maxlen=_SHOWN + 1)
    after: list[Row] = []
    for found in results:
        if found.packet.time <= at and not after:
            before.append(found)
        elif len(after := after + history.rows(found)) > _SHOWN:
            break
    earlier = [row for found in before for row in history.rows(found)]
    more = [{"note": "The download has more"}]
    return more * (len(earlier) > _SHOWN) + earlier[-_SHOWN:] + after[:_SHOWN] + more * (len(after) > _SHOWN)
