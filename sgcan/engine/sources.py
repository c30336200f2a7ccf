"""Runs a profile's sources. One that a reload does not change keeps its values."""

from collections.abc import Mapping
from typing import NamedTuple

from sgcan.engine.one_port import OnePort
from sgcan.engine.reporter import RouteReporter
from sgcan.modes.sources.can import CanListener
from sgcan.ports.base import AnyPort
from sgcan.ports.trace import Tracer
from sgcan.profile.model import Profile
from sgcan.profile.signal_routes import RegistersSettings
from sgcan.profile.sources import CanSourceSettings
from sgcan.signals.source import Source


class RunningSource(NamedTuple):
    made_for: object  # It starts afresh when this changes.
    signals: Source
    driver: OnePort


class Sources(dict[str, RunningSource]):
    """By the name of the route whose own source it is."""

    def __init__(self, tracer: Tracer) -> None:
        self._tracer = tracer

    def apply(self, profile: Profile, ports: Mapping[str, AnyPort]) -> list[OnePort]:
        """Stop what has changed or gone. Returns the new drivers, which have yet to be attached."""
        old, new = dict(self), []
        self.clear()
        for name, route in profile.active_routes.items():
            if isinstance(route, RegistersSettings) and isinstance(
                settings := route.source, CanSourceSettings
            ):
                port = ports[settings.port]
                if name in old and old[name].made_for == (route, port):
                    self[name] = old.pop(name)
                    continue
                machine = CanListener(name, settings, port.settings, [*route.wanted.values()])
                reporter = RouteReporter(name, route, [port.name], self._tracer)
                new.append(OnePort(machine, port, machine.source, reporter))
                self[name] = RunningSource((route, port), machine.source, new[-1])
        for each in old.values():
            each.driver.stop()
        return new

    def stop(self) -> None:
        for each in self.values():
            each.driver.stop()
