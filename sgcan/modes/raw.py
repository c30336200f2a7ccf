"""Mode `raw`: bytes cross unchanged, as through a serial server."""

from sgcan.contract.events import ONLY_PEER, Event, Peer
from sgcan.contract.traits import PortTraits
from sgcan.modes.base import Mode, earliest
from sgcan.modes.packing import Packer
from sgcan.profile.routes import RawSettings


class RawMode(Mode):
    """Packs bytes by `pack_bytes` and `pack_ms`. As on a USR box, those from network to line do not wait."""

    def __init__(self, settings: RawSettings, traits: tuple[PortTraits, PortTraits]) -> None:
        has_network = any(port.kind != "line" for port in traits)
        self._towards: list[Packer] = []  # By side.
        for side, port in enumerate(traits):
            if port.kind == "line" and has_network:
                self._towards.append(Packer(side, max_count=4096, wait=0))
            else:
                self._towards.append(
                    Packer(side, max_count=settings.pack_bytes, wait=settings.pack_ms / 1000)
                )
        self._waits = settings.pack_ms > 0

    def feed(self, side: int, data: bytes, now: float, peer: Peer = ONLY_PEER) -> list[Event]:
        events = self._towards[1 - side].feed(data, now)
        return events + self.tick(now) if self._waits else events

    def tick(self, now: float) -> list[Event]:
        first, second = self._towards
        events = first.tick(now) + second.tick(now)
        self.deadline = earliest(first.deadline, second.deadline)
        return events

    def close(self) -> list[Event]:
        return [packet for packer in self._towards for packet in packer.close()]
