"""The console's process. The gateway starts it, and writes its configuration to its standard input."""

import asyncio
import contextlib
import functools
import json
import math
import os
import signal
import socket
import sys
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from sgcan.manage import control_client, remedies
from sgcan.manage.console import certificates, dbc_files, log, metrics, pages
from sgcan.manage.console.access import Access
from sgcan.manage.console.deadlines import REQUEST_S, Deadlines
from sgcan.manage.console.editing import Editor
from sgcan.manage.console.history import History
from sgcan.manage.console.recording import Recording
from sgcan.manage.console.traffic import Traffic
from sgcan.profile import load, schema
from sgcan.profile.store import Store
from sgcan.profile.tls import server_context
from sgcan.system.threads import in_thread

_STATUS_EVERY_S = 0.05  # The least time between status requests to the gateway, however many clients ask.
_SILENT_CLIENT_S = 30


class Api:
    """The handlers for the status and for test frames. They ask the gateway over its control socket."""

    def __init__(self, control: Path, access: Access, editable: bool) -> None:
        self._control, self._access, self._editable = control, access, editable
        self._next_status: asyncio.Task[dict[str, Any]] | None = None
        self._asked_at = 0.0
        self._history = History()
        self._asking_for_signals = asyncio.Lock()
        self._listing: asyncio.Task[dict[str, Any]] | None = None

    async def _status(self) -> dict[str, Any]:
        """A fresh status. Requests that wait at the same time share one answer from the gateway."""
        if self._next_status is None:
            self._next_status = asyncio.create_task(self._fetch_status())
        return await asyncio.shield(self._next_status)

    async def _fetch_status(self) -> dict[str, Any]:
        loop = asyncio.get_running_loop()
        await asyncio.sleep(self._asked_at + _STATUS_EVERY_S - loop.time())
        self._next_status, self._asked_at = None, loop.time()
        return await control_client.ask(self._control, "status")

    async def health(self, _: web.Request) -> web.Response:
        healthy = (await self._status())["healthy"]
        return web.Response(
            text="ok\n" if healthy else "a port is down, or a route has an error\n",
            status=200 if healthy else 503,
        )

    async def status(self, _: web.Request) -> web.Response:
        return web.json_response(await self._status())

    async def metrics(self, _: web.Request) -> web.Response:
        kind = "text/plain; version=0.0.4; charset=utf-8"
        status = await self._status()
        status = status | {"sources": status["sources"] and await self._signals(most=None)}
        return web.Response(body=metrics.render(status), headers={"Content-Type": kind})

    async def signals(self, request: web.Request) -> web.Response:
        most = request.query.get("most", "")
        if most and not (most.isdecimal() and len(most) < 8):
            return web.json_response({"error": "`most` is a whole number"}, status=400)
        return web.json_response(await self._signals(int(most) if most else None))

    async def _signals(self, most: int | None) -> dict[str, Any]:
        async with self._asking_for_signals:  # However many clients ask, the gateway has time for traffic.
            await asyncio.sleep(_STATUS_EVERY_S)
            return await control_client.ask(self._control, "signals", most=most)

    async def setup(self, _: web.Request) -> web.Response:
        language = (await control_client.ask(self._control, "profile"))["language"]
        login = self._access.has_password
        about = {"login": login, "editable": login and self._editable, "language": language}
        return web.json_response(about | {"schema": _schema(), "advice": remedies.as_plain_text()})

    async def keep_history(self) -> None:
        """Sample the ports' counters each second, even with no browser open, so that plots show the past."""
        while True:
            with contextlib.suppress(OSError):
                counters = await control_client.ask(self._control, "counters")
                self._history.add(counters["time"], counters["ports"])
            await asyncio.sleep(1)

    async def history(self, request: web.Request) -> web.Response:
        seconds = request.query.get("seconds", "3600")
        if not (seconds.isdecimal() and len(seconds) < 8):
            return web.json_response({"error": "`seconds` is a whole number"}, status=400)
        return web.json_response(self._history.last(int(seconds)))

    async def devices(self, _: web.Request) -> web.Response:
        """Requests that wait at the same time share one search."""
        if self._listing is None or self._listing.done():
            self._listing = asyncio.create_task(in_thread(_devices))
        return web.json_response(await asyncio.shield(self._listing))

    async def send(self, request: web.Request) -> web.Response:
        """`until` is the gateway's uptime after which the frame is too old to be sent."""
        try:
            body = await request.clone(client_max_size=8192).json()
            port, data, until = str(body["port"]), str(body["data"]), float(body.get("until", math.inf))
        except (ValueError, LookupError, TypeError, RecursionError):
            return web.json_response({"error": 'send {"port": "...", "data": "..."}'}, status=400)
        answer = await control_client.ask(self._control, "send", until=until, port=port, data=data)
        return web.json_response(answer, status=400 if "error" in answer else 200)


_schema = functools.cache(schema.everything)


def _devices() -> dict[str, Any]:
    from sgcan.ports import on_host

    lines, buses = on_host.devices()
    return {"serial": [line._asdict() for line in lines], "can": [bus._asdict() for bus in buses]}


@web.middleware
async def _answer_failures(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except (web.RequestPayloadError, HttpProcessingError):
        return web.json_response({"error": "the request's body cannot be read"}, status=400)
    except web.HTTPRequestEntityTooLarge:
        return web.json_response(
            {"error": "too large: a profile has at most 1 MB, and a DBC file 10 MB"}, status=413
        )
    except OSError:
        return web.json_response({"error": "the gateway does not answer"}, status=503)


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(pages.HEADERS)


async def _to_index(_: web.Request) -> web.Response:
    return web.Response(status=303, headers={"Location": "./"})


@contextlib.asynccontextmanager
async def serving(config: dict[str, Any]) -> AsyncIterator[None]:
    """Accept clients during the block. After it, finish the answers that are under way."""
    listener = socket.socket(fileno=config["fd"])
    control, store = Path(config["control"]), Store(config["profile"]) if config["profile"] else None
    access = Access(config["user"], config["hash"], listener.getsockname()[1])
    api, editor = Api(control, access, editable=store is not None), Editor(control, store)
    deadlines, traffic, recording = Deadlines(), Traffic(control), Recording(control)
    app = web.Application(
        middlewares=[deadlines.note, _answer_failures, access.guard], client_max_size=load.MAX_BYTES
    )
    app.on_response_prepare.append(_add_headers)
    app.add_routes(
        [
            web.get("/", pages.file),
            web.get("/static/{name}", pages.file),
            web.get("/healthz", api.health),
            web.get("/metrics", api.metrics),
            web.get("/api/status", api.status),
            web.get("/api/signals", api.signals),
            web.get("/api/profile", editor.get),
            web.put("/api/profile", editor.put),
            # The rest serves the pages, and is private.
            web.get("/login", _to_index),
            web.post("/login", access.login),
            web.post("/", access.login),  # The login page posts to its own URL, which keeps the part after #.
            web.post("/ui/logout", access.logout),
            web.get("/ui/export", editor.export),
            web.post("/ui/save", editor.save),
            web.post("/ui/restore", editor.restore),
            web.post("/ui/dbc", functools.partial(dbc_files.upload, store)),
            web.post("/ui/signals", functools.partial(dbc_files.signals, store)),
            web.post("/ui/send", api.send),
            web.get("/ui/devices", api.devices),
            web.get("/ui/history", api.history),
            web.get("/ui/recording", recording.rows),
            web.get("/ui/recording.pcapng", recording.download),
            web.get("/ui/setup", api.setup),
            web.get("/ui/traffic", traffic.get),
        ]
    )
    runner = web.AppRunner(
        app,
        access_log=None,
        handler_cancellation=True,
        shutdown_timeout=10,
        keepalive_timeout=_SILENT_CLIENT_S,
    )
    await runner.setup()
    tls = server_context(certificates.table_of(config["tls"])) if config["tls"] else None
    assert runner.server is not None
    site = await asyncio.get_running_loop().create_server(
        runner.server, sock=listener, ssl=tls, ssl_handshake_timeout=REQUEST_S if tls else None
    )
    enforcing = asyncio.create_task(deadlines.enforce(runner.server))
    sampling = asyncio.create_task(api.keep_history())
    try:
        yield
    finally:
        site.close()
        sampling.cancel()
        await runner.cleanup()
        traffic.close()
        enforcing.cancel()


async def _serve(config: dict[str, Any]) -> None:
    """Serve until the gateway closes our standard input."""
    loop, gateway_left = asyncio.get_running_loop(), asyncio.Event()
    async with serving(config):
        loop.add_reader(0, gateway_left.set)
        await gateway_left.wait()
        loop.remove_reader(0)
        os.dup2(2, 1)  # This closes our standard output, which tells the gateway to start the next process.


def main() -> None:
    os.nice(10)
    for number in (signal.SIGHUP, signal.SIGINT):
        signal.signal(number, signal.SIG_IGN)
    log.set_up()
    if line := sys.stdin.buffer.readline():
        asyncio.run(_serve(json.loads(line)))


if __name__ == "__main__":
    main()
