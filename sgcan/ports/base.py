"""What all ports share: their routes, counters, heartbeat and backpressure."""

import logging
from collections import Counter
from time import monotonic
from typing import Any, Generic, Protocol, TypeVar

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import Peer, Send
from sgcan.contract.traits import PortTraits
from sgcan.ports.send_queue import Outbox
from sgcan.ports.trace import Tracer
from sgcan.profile.ports import PortSettings
from sgcan.system.service import Service
from sgcan.system.timers import Timer

SettingsT = TypeVar("SettingsT", bound=PortSettings)
PIECE = 4095  # 315 records.


class Tap(Protocol):
    """A route's end on a port."""

    @property
    def live(self) -> bool:
        """Whether what it hears can go anywhere."""

    def receive(self, data: bytes, now: float, peer: Peer) -> bool | None:
        """Says whether the data was valid, if it looked."""

    def left(self, peer: Peer) -> None: ...
    def changed(self) -> None: ...
    def resumed(self) -> None: ...


class Port(Service, Generic[SettingsT]):
    can = False
    # Input that can wait is handed on in pieces that a queue absorbs before it asks for a pause.
    piece = PIECE

    def __init__(self, name: str, settings: SettingsT, tracer: Tracer, traits: PortTraits) -> None:
        super().__init__(f"port {name}")
        self.name, self.settings, self.traits = name, settings, traits
        self.taps: tuple[Tap, ...] = ()
        self.received = self.sent = 0  # Bytes, or frames on CAN.
        self.messages_sent = 0
        self.last_received = self._last_sent = monotonic()
        self.drops: Counter[Reason] = Counter()
        self.outbox = Outbox(self, settings, traits, self._moved)
        self._tracer = tracer
        self._throttles: set[Tap] = set()
        self._was_stalled = False
        self._pulse = Timer(self._beat)
        self._beat_due = 0.0

    @property
    def place(self) -> str:
        return self.settings.place

    @property
    def reachable(self) -> bool:
        """Whether anyone is there to send to."""
        return self.up

    @property
    def paused(self) -> bool:
        return False

    def send(self, out: Send, sender: Tap | None = None) -> None:
        raise NotImplementedError

    def poll(self) -> None:
        """Read what has arrived, so that a busy loop is not taken for a silent line."""

    def hold(self, peer: Peer, held: bool) -> None:
        """Stop reading from one client, or go on."""

    def dismiss(self, peer: Peer) -> None:
        """Close one client."""

    def congested(self, sender: Tap) -> bool:
        return self.outbox.congested

    def throttle(self, tap: Tap, on: bool) -> None:
        """`tap` asks for a pause in input, or no longer does."""
        if on != (tap in self._throttles):
            self._throttles ^= {tap}
            self._throttled()

    def recheck(self) -> None:
        """One of its taps has become live, or ceased to be."""

    def _throttled(self) -> None:
        """For ports whose senders can be slowed."""

    def deliver(self, data: bytes, now: float, peer: Peer = 0) -> bool:
        """Give input to every route, and say whether it was valid."""
        self.received += len(data)
        self.last_received = now
        if self._tracer.watchers:
            self._tracer.traffic(self.name, "rx", data, False)
        valid = None
        for tap in self.taps:
            verdict = tap.receive(data, now, peer)
            if verdict is not None:
                valid = valid or verdict
        return valid is not False

    def wrote(self, data: bytes, count: int) -> None:
        self.sent += len(data)
        self.messages_sent += count
        if self._tracer.watchers:
            self._tracer.traffic(self.name, "tx", data, False)

    def drop(self, drop: Drop) -> None:
        self.drops[drop.reason] += drop.count
        if self._tracer.watchers:
            self._tracer.dropped(self.name, drop)

    def _moved(self) -> None:
        if self.outbox.stalled and not self._was_stalled:
            self.log.write(logging.WARNING, "stalled: nothing takes its output, so what waits will expire")
        self._was_stalled = self.outbox.stalled
        self._tell_routes()

    def _tell_routes(self) -> None:
        for tap in self.taps:
            tap.changed()

    def _changed(self) -> None:
        if not self.up:
            self.outbox.detach()
        beat = self.settings.heartbeat
        if self.up and beat and beat.enabled:
            self._last_sent = monotonic()
            self._beat_due = self._last_sent + beat.interval_s
            self._pulse.set(self._beat_due)
        else:
            self._pulse.cancel()
        self._tell_routes()

    def _beat(self) -> None:
        beat, now = self.settings.heartbeat, monotonic()
        assert beat is not None
        later = self._postpone_beat(now, beat.interval_s)
        if later is None:
            self._beat_due = max(self._beat_due + beat.interval_s, now + beat.interval_s / 2)
            if self.reachable:
                self._send_beat(beat.data)
        if self.up:
            self._pulse.set(later or self._beat_due)

    def _postpone_beat(self, now: float, interval: float) -> float | None:
        return None

    def _send_beat(self, data: bytes) -> None:
        self.send(Send(0, data))

    async def stop(self) -> None:
        await super().stop()
        self.outbox.close()

    def status(self) -> dict[str, Any]:
        return {
            "type": self.settings.type,
            "place": self.place,
            "up": self.up,
            "stalled": self.up and self.outbox.stalled,
            "error": self.error,
            "outages": self.outages,
            "unit": "frames" if self.can else "bytes",
            "received": self.received,
            "sent": self.sent,
            "messages_sent": self.messages_sent,
            "queued": self.outbox.waiting,
            "queue_fill": round(self.outbox.fill, 4),
            "drops": {reason.value: count for reason, count in self.drops.items()},
        }


AnyPort = Port[Any]
