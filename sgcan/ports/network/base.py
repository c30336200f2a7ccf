"""The base class of network ports: their idle timeout, and a heartbeat that waits for silence."""

from typing import Literal, TypeVar

from sgcan.contract.events import Peer
from sgcan.contract.traits import PortTraits
from sgcan.ports.base import Port
from sgcan.ports.trace import Tracer
from sgcan.profile.ports import NetworkSettings, ServerSettings
from sgcan.system.address import Address
from sgcan.system.clock import monotonic
from sgcan.system.timers import Timer

NetworkSettingsT = TypeVar("NetworkSettingsT", bound=NetworkSettings)


class NetworkPort(Port[NetworkSettingsT]):
    """A TCP, UDP or MQTT port. `kind` says whether it carries a stream or packets."""

    kind: Literal["stream", "packet"]

    def __init__(self, name: str, settings: NetworkSettingsT, tracer: Tracer) -> None:
        traits = PortTraits(
            self.kind, latency=settings.latency_ms / 1000, server=isinstance(settings, ServerSettings)
        )
        super().__init__(name, settings, tracer, traits)
        self.local: Address | None = None  # Our own address, once the socket is bound.
        self._idle_timer = Timer(self._check_idle)
        self._up_since = 0.0

    def connected_at(self, peer: Peer) -> float:
        return self._up_since

    def wrote(self, data: bytes, count: int) -> None:
        self._last_sent = monotonic()
        Port.wrote(self, data, count)

    def _postpone_heartbeat(self, now: float, interval: float) -> float | None:
        """Put the heartbeat off until nothing has been sent for a whole interval."""
        self._heartbeat_due = self._last_sent + interval
        if now < self._heartbeat_due:
            return self._heartbeat_due
        self._heartbeat_due = now
        return None

    def _up_changed(self) -> None:
        self._idle_timer.cancel()
        if self.up:
            self._up_since = monotonic()
        if self.up and self.settings.idle_timeout_s:
            self._idle_timer.set(self._up_since + self.settings.idle_timeout_s)
        super()._up_changed()

    def _check_idle(self) -> None:
        timeout, now = self.settings.idle_timeout_s, monotonic()
        silent_since = self._close_idle_peers(now - timeout)
        if self.up:
            self._idle_timer.set((silent_since or now) + timeout)

    def _close_idle_peers(self, before: float) -> float | None:
        """Close the peers that have sent nothing since `before`.

        Returns the earliest time at which a remaining peer last sent something, or None if no peer remains.
        """
        since = max(self.last_received, self._up_since)
        if since > before:
            return since
        if not self.paused:
            self.fail(f"nothing received for {self.settings.idle_timeout_s:g} s")
        return None
