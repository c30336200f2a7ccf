"""Sends a frame that a person has typed, and finds out what became of it."""

import asyncio
from typing import Any

from sgcan.contract.events import NO_SIDE, Send
from sgcan.contract.trace import TraceEntry
from sgcan.engine.engine import Engine
from sgcan.profile.values import hex_bytes
from sgcan.system.clock import monotonic
from sgcan.wire.can.frame import Frame

_MOST_BYTES = 1024
_WAIT_S = 2.0


async def send(engine: Engine, name: str, text: str) -> dict[str, Any]:
    """Gives `sent`, `queued` if it still waits, or `error`, with the `reason` if it was dropped."""
    if (port := engine.ports.get(name)) is None:
        return {"error": "there is no such port"}
    if not port.reachable:
        return {"error": "the port has nobody to send to" if port.up else f"the port is down; {port.error}"}
    if port.stalled and port.send_queue.has_unsent:
        return {"error": "the port is stalled"}
    try:
        frame = Frame.parse(text) if port.is_can else None
        data = frame.record() if frame else hex_bytes(text)
    except ValueError as error:
        return {"error": str(error).replace(" in quotes", "").replace('"', "")}
    if not 1 <= len(data) <= _MOST_BYTES:
        return {"error": f"write 1 to {_MOST_BYTES} bytes"}
    outcome: asyncio.Future[TraceEntry] = asyncio.get_running_loop().create_future()

    def watch(entry: TraceEntry) -> None:
        seen = entry.frames or entry.data
        is_ours = data in seen or (seen and data.startswith(seen))  # A drop shows only its first bytes.
        if entry.source == name and entry.kind != "rx" and is_ours and not outcome.done():
            outcome.set_result(entry)

    engine.tracer.watchers.append(watch)
    try:
        port.send(Send(NO_SIDE, data, expires_at=monotonic() + _WAIT_S))
        await asyncio.wait([outcome], timeout=_WAIT_S)
    finally:
        engine.tracer.watchers.remove(watch)
    if outcome.done() and outcome.result().kind == "drop":
        return {"error": "it was dropped", "reason": outcome.result().note}
    shown = str(frame or data.hex(" ").upper())
    return {"sent" if outcome.done() else "queued": shown, "extended": frame and frame.extended}
