"""CAN frames as 13-byte records. With no sync byte, nothing after a bad record can be trusted."""

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import Close, Event, Peer, Send
from sgcan.contract.traits import PortTraits
from sgcan.modes.base import BYTES, CAN, Mode, earliest
from sgcan.modes.packing import Packer
from sgcan.profile.routes import FramesSettings
from sgcan.wire.can.frame import SIZE
from sgcan.wire.can.records import leading_records
from sgcan.wire.serial.silence import t35


class Frames(Mode):
    def __init__(self, route: FramesSettings, traits: PortTraits) -> None:
        self._kind = traits.kind
        self._silence = max(traits.latency, t35(traits.char_time))
        self._packer = Packer(BYTES, route.pack_frames, route.pack_ms / 1000, SIZE)
        self._halves: dict[Peer, bytes] = {}
        self._lost_step = False  # On a line: waiting for silence.
        self._silent_at: float | None = None

    def feed(self, side: int, data: bytes, now: float, peer: Peer = 0) -> list[Event]:
        if side == CAN:
            events = self._packer.feed(data, now)
        elif self._kind == "stream":
            return self._from_stream(data, peer)
        elif self._kind == "packet":
            return self._from_packet(data)
        else:
            events = self._from_line(data, now, peer)
        self.deadline = earliest(self._packer.deadline, self._silent_at)
        return events

    def _from_packet(self, data: bytes) -> list[Event]:
        batch = leading_records(data)
        if len(batch) < len(data):
            return [Drop(Reason.BAD_RECORD, len(data), data)]
        return [Send(CAN, batch, len(batch) // SIZE)]

    def _from_stream(self, data: bytes, peer: Peer) -> list[Event]:
        if self._halves:
            data = self._halves.pop(peer, b"") + data
        batch = leading_records(data)
        events: list[Event] = [Send(CAN, batch, len(batch) // SIZE)] if batch else []
        if rest := data[len(batch) :]:
            if len(rest) < SIZE:
                self._halves[peer] = rest
                return events
            events.append(Drop(Reason.BAD_RECORD, len(rest), rest))
            if self._kind == "line":
                self._lost_step = True
            else:
                events.append(Close(peer))
        return events

    def _from_line(self, data: bytes, now: float, peer: Peer) -> list[Event]:
        events = self._after_silence(now)
        if self._lost_step:
            events.append(Drop(Reason.BAD_RECORD, len(data), data))
        else:
            events += self._from_stream(data, peer)
        self._silent_at = now + self._silence if self._lost_step or self._halves else None
        return events

    def _after_silence(self, now: float) -> list[Event]:
        return self._start_afresh() if self._silent_at is not None and now >= self._silent_at else []

    def _start_afresh(self) -> list[Event]:
        self._lost_step, self._silent_at = False, None
        return [drop for peer in list(self._halves) for drop in self.left(BYTES, peer, 0.0)]

    def tick(self, now: float) -> list[Event]:
        events = self._packer.tick(now) + self._after_silence(now)
        self.deadline = earliest(self._packer.deadline, self._silent_at)
        return events

    def unheard(self, now: float) -> None:
        if self._silent_at is not None:
            self._silent_at = now + self._silence

    def left(self, side: int, peer: Peer, now: float) -> list[Event]:
        half = self._halves.pop(peer, b"")
        return [Drop(Reason.INCOMPLETE, len(half), half)] if half else []

    def changed(self, side: int, reachable: bool, now: float) -> list[Event]:
        return self._start_afresh() if side == BYTES and not reachable else []

    def close(self) -> list[Event]:
        out_of_step = [Close(peer) for peer in self._halves]
        return [*super().close(), *self._packer.close(), *out_of_step]

    def inherit(self, old: Mode, same_input: bool) -> None:
        if same_input and isinstance(old, Frames):
            self._halves, old._halves = old._halves, {}
            self._lost_step, self._silent_at, self.deadline = old._lost_step, old._silent_at, old._silent_at
