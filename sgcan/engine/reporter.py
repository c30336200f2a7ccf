"""What every running route has, whatever its mode: a log, counters, and the status made of them."""

import logging
import time
from collections.abc import Sequence
from typing import Any

from sgcan.contract.drops import Drop, DropCounts, Reason
from sgcan.contract.events import Send, Unanswered
from sgcan.contract.trace import TraceEntry
from sgcan.ports.base import AnyPort
from sgcan.ports.trace import Tracer
from sgcan.profile.routes import RouteSettings
from sgcan.profile.sources import SourceRoute
from sgcan.system.log import RateLimitedLog
from sgcan.wire.modbus import rtu
from sgcan.wire.modbus.reassembly import Reassembled


class RouteReporter:
    """Counts, traces and logs what one route does."""

    def __init__(self, name: str, settings: RouteSettings, tracer: Tracer, ports: Sequence[str] = ()) -> None:
        self.name, self.settings, self._tracer = name, settings, tracer
        # Frames or messages, by the port that they went to.
        self._forwarded = dict.fromkeys(ports or settings.ports, 0)
        self._drops = DropCounts()
        # Each has its own limit, so that many warnings do not hide an error.
        title = name if isinstance(settings, SourceRoute) else f"route {name}"
        self._warnings, self._errors = RateLimitedLog(title), RateLimitedLog(title)

    def sending(self, out: Send, port: AnyPort) -> None:
        self._forwarded[port.name] = self._forwarded.get(port.name, 0) + out.count
        if out.message and self._tracer.watchers:
            received = out.message.segments if isinstance(out.message, Reassembled) else b""
            segments = out.data if port.is_can else received
            is_exception = out.asked and out.message[1] & rtu.EXCEPTION
            failure = "own" if out.is_own or (is_exception and self.settings.mode == "registers") else ""
            entry = self._modbus_entry(out.message, port, failure, out.asked)
            self._tracer.emit(entry._replace(frames=segments) if segments else entry)

    def unanswered(self, event: Unanswered, port: AnyPort) -> None:
        if self._tracer.watchers:
            entry = self._modbus_entry(event.request, port, event.result)
            self._tracer.emit(entry._replace(amount=round(1000 * event.overdue)))

    def _modbus_entry(self, message: bytes, to: AnyPort, failure: str, asked: bytes = b"") -> TraceEntry:
        source = next(name for name in self.settings.between if name != to.name)
        is_ours = failure == "own" or (asked and self.settings.mode == "registers")
        way = f"{'sgcan' if is_ours else source} > {to.name}"
        return TraceEntry(time.time(), self.name, "modbus", message, note=way, asked=asked, failure=failure)

    def drop(self, drop: Drop) -> None:
        """Count a drop, and show it in the trace and among the recent ones."""
        self._drops.add(drop.reason, drop.unit, drop.count)
        self._tracer.dropped(self.name, drop)

    def warn(self, text: str, is_error: bool = False) -> None:
        if is_error:
            self._errors.write(logging.ERROR, text)
        else:
            self._warnings.write(logging.WARNING, text)

    def internal_error(self, error: Exception) -> None:
        self._errors.write(logging.ERROR, "internal error; the route starts afresh", error)
        self.drop(Drop(Reason.INTERNAL_ERROR, unit="errors"))

    def status(self) -> dict[str, Any]:
        return {
            "mode": self.settings.mode,
            "between": list(self.settings.between),
            "one_way": self.settings.one_way,
            "forwarded": dict(self._forwarded),
            **self._drops.status(),
        }
