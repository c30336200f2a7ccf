"""Runs the routes that send what a source has, by their own clock: `publish` and `cyclic`."""

import datetime
from collections import defaultdict
from collections.abc import Mapping

from sgcan.engine.one_port import OnePort
from sgcan.engine.reporter import RouteReporter
from sgcan.modes import home_assistant
from sgcan.modes.cyclic import CyclicMode
from sgcan.modes.one_port import OnePortMode
from sgcan.modes.publish import PublishMode
from sgcan.ports.base import AnyPort
from sgcan.ports.trace import Tracer
from sgcan.profile.routes import RouteSettings
from sgcan.profile.signal_routes import CyclicSettings, PublishSettings
from sgcan.signals.source import Source


class Senders(dict[str, OnePort]):
    """By route."""

    def __init__(self, tracer: Tracer) -> None:
        self._tracer = tracer

    def apply(
        self, routes: Mapping[str, RouteSettings], ports: Mapping[str, AnyPort], sources: Mapping[str, Source]
    ) -> list[OnePort]:
        """Stop what has changed or gone. Returns the new drivers, which have yet to be attached."""
        old, new = dict(self), []
        self.clear()
        publishers: defaultdict[AnyPort, list[PublishMode]] = defaultdict(list)
        for name, route in routes.items():
            if not isinstance(route, PublishSettings | CyclicSettings):
                continue
            port, source = ports[route.between[0]], sources[name]
            if name in old and (old[name].reporter.settings, old[name].port, old[name].node) == (
                route,
                port,
                source,
            ):
                self[name] = old.pop(name)
            else:
                reporter = RouteReporter(name, route, self._tracer)
                self[name] = OnePort(_machine(route, port, source), port, source, reporter)
                new.append(self[name])
            if isinstance(machine := self[name].machine, PublishMode):
                publishers[port].append(machine)
        for machines in publishers.values():
            for number, machine in enumerate(machines, 1):
                machine.place_on_port = number, len(machines)
        for driver in old.values():
            driver.stop()
        return new

    def stop(self) -> None:
        for driver in self.values():
            driver.stop()

    def discovery_on(self, port: AnyPort) -> dict[str, bytes]:
        """Home Assistant's discovery messages for the routes on a port, by topic."""
        routes = (driver.reporter.settings for driver in self.values() if driver.port is port)
        announced = (route for route in routes if isinstance(route, PublishSettings) and route.home_assistant)
        return dict(
            message for route in announced for message in home_assistant.discovery(route, port.settings)
        )


def _machine(route: PublishSettings | CyclicSettings, port: AnyPort, source: Source) -> OnePortMode:
    if isinstance(route, CyclicSettings):
        return CyclicMode(route, source)
    return PublishMode(route, source, route.topic_on(port.settings), _timestamp)


def _timestamp() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
