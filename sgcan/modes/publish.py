"""Mode `publish`: sends a source's values as JSON, each period."""

import json
from collections.abc import Callable

from sgcan.contract.events import NO_SIDE, Event, Publication, Send
from sgcan.modes.one_port import OnePortMode, PortState, next_beat
from sgcan.profile.signal_routes import PublishSettings
from sgcan.signals.no_value import NoValue
from sgcan.signals.source import Source

_FIRST_WITHIN_S = 1.0


class PublishMode(OnePortMode):
    """With no `topic`, a message is a line. `timestamp` gives the time of day."""

    is_deaf = True
    place_on_port = 1, 1  # Its number among the `publish` routes there, and how many those are.

    def __init__(
        self, route: PublishSettings, source: Source, topic: str | None, timestamp: Callable[[], str]
    ):
        self._name, self._topic, self._timestamp = route.between[1], topic, timestamp
        self._period, self._wanted = route.period_ms / 1000, route.published
        self._lifetime = min(self._period, route.source.stale)
        self._selection = source.select(self._wanted, together=False)

    def follow(self, port: PortState, now: float) -> list[Event]:
        if port.is_reachable != self.port.is_reachable:
            number, routes = self.place_on_port  # They take turns, for the sake of the port's queue.
            first_at = now + min(self._period, _FIRST_WITHIN_S) * number / routes
            self.deadline = first_at if port.is_reachable else None
        return super().follow(port, now)

    def tick(self, now: float) -> list[Event]:
        if self.deadline is None or now < self.deadline:
            return []
        self.deadline = next_beat(self.deadline, self._period, now)
        values = {
            signal.name: None if isinstance(value := signal.physical(raw), NoValue) else value
            for signal, raw in zip(self._wanted, self._selection.read(now), strict=True)
        }
        needs_name = not self._topic and self.place_on_port[1] > 1
        message = {
            "time": self._timestamp(),
            **({"source": self._name} if needs_name else {}),
            "values": values,
        }
        text = json.dumps(message, allow_nan=False).encode()
        data = Publication.on(self._topic, text) if self._topic else text + b"\n"
        return [Send(NO_SIDE, data, expires_at=now + self._lifetime, priority=True)]
