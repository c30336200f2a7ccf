"""Runs a profile's sources. One that a reload does not change keeps its values."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sgcan.engine.one_port import OnePort
from sgcan.engine.reporter import RouteReporter
from sgcan.modes.sources.can import CanListener
from sgcan.modes.sources.lines import LineListener, NmeaListener, TextListener
from sgcan.ports.base import AnyPort
from sgcan.ports.trace import Tracer
from sgcan.profile.routes import RouteSettings
from sgcan.profile.signal_routes import RegistersSettings, SignalRoute
from sgcan.profile.sources import (
    CanSourceSettings,
    NmeaSourceSettings,
    SourceRoute,
    SourceSettings,
    TextSourceSettings,
    label,
)
from sgcan.signals.selection import CanWanted
from sgcan.signals.source import Source, Wanted, age_ms
from sgcan.signals.store import Store
from sgcan.system.clock import monotonic
from sgcan.system.text import readable


class RunningSource(NamedTuple):
    settings: SourceSettings
    made_for: object  # It starts afresh when this or its settings change.
    signals: Source
    driver: OnePort | None  # The Modbus router runs a source that polls.

    def status(self) -> dict[str, Any]:
        machine = self.driver.machine if self.driver else None
        if isinstance(machine, LineListener) and machine.unmatched:
            line, reason, arrived_at = machine.unmatched
            age = age_ms(arrived_at, monotonic())
            return {"unmatched": {"line": readable(line), "reason": reason.value, "age_ms": age}}
        return machine.status() if machine else {}


class Sources(dict[str, RunningSource]):
    """By label. The source that a `registers` route has to itself goes by that route's name."""

    def __init__(self, tracer: Tracer) -> None:
        self._tracer = tracer
        self.of_route: dict[str, Source] = {}

    def apply(self, routes: Mapping[str, RouteSettings], ports: Mapping[str, AnyPort]) -> list[OnePort]:
        """Stop what has changed or gone. Returns the new drivers, which have yet to be attached."""
        users = {
            name: route for name, route in routes.items() if isinstance(route, SignalRoute | SourceRoute)
        }
        owners = {
            name: label(route.between[1]) if isinstance(route, SignalRoute) and route.named_source else name
            for name, route in users.items()
        }
        entries: dict[str, list[Wanted]] = {owner: [] for owner in owners.values()}
        for name, route in users.items():
            entries[owners[name]] += route.wanted.values() if isinstance(route, RegistersSettings) else ()
        old, new = dict(self), []
        self.clear()
        for name, wanted in entries.items():
            route, port = users[name], ports[users[name].source.port]
            wanted += route.source.signals.values() if isinstance(route, SourceRoute) else ()
            made_for = port, {(w.match, w.mux, w.request_period) for w in wanted if isinstance(w, CanWanted)}
            if name in old and old[name][:2] == (route.source, made_for):
                self[name] = old.pop(name)
            elif machine := _listener(name, route.source, port, wanted):
                new.append(OnePort(machine, port, machine.source, RouteReporter(name, route, self._tracer)))
                self[name] = RunningSource(route.source, made_for, machine.source, new[-1])
            else:
                self[name] = RunningSource(route.source, made_for, Store(route.source.signals), None)
        self.of_route = {name: self[owner].signals for name, owner in owners.items()}
        _stop(old)
        return new

    def stop(self) -> None:
        _stop(self)


def _listener(
    name: str, settings: SourceSettings, port: AnyPort, wanted: Sequence[Wanted]
) -> CanListener | LineListener | None:
    match settings:
        case CanSourceSettings():
            return CanListener(name, settings, port.settings, wanted)
        case TextSourceSettings():
            return TextListener(settings, port.traits)
        case NmeaSourceSettings():
            return NmeaListener(settings, port.traits)
    return None


def _stop(sources: Mapping[str, RunningSource]) -> None:
    for each in sources.values():
        if each.driver:
            each.driver.stop()
