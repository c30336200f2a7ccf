"""What the two streaming modes share: serial frames that end in silence (SG_CAN_Mod manual, section 4)."""

from dataclasses import dataclass

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import Event, Peer
from sgcan.contract.traits import PortTraits
from sgcan.modes.base import BYTES, Mode
from sgcan.profile.routes import SilenceFramingSettings
from sgcan.wire.can.frame import Batch


@dataclass(slots=True)
class SerialFrame:
    """A serial frame that is still arriving."""

    last: float
    rest: bytes = b""  # Not yet sent.
    can_id: int | None = None
    sent: bool = False


class GapMode(Mode):
    def __init__(self, route: SilenceFramingSettings, traits: PortTraits) -> None:
        self._gap = route.gap(traits.char_time)
        self._traits = traits
        self._extended = route.frame_type == "extended"
        self._open: dict[Peer, SerialFrame] = {}  # Longest silent first.

    def _from_can(self, batch: Batch) -> list[Event]:
        raise NotImplementedError

    def _to_can(self, frame: SerialFrame, ended: bool) -> list[Event]:
        raise NotImplementedError

    def feed(self, side: int, data: bytes, now: float, peer: Peer = 0) -> list[Event]:
        if side != BYTES:
            return self._from_can(data)
        if self._traits.kind == "packet":
            return self._to_can(SerialFrame(now, data), ended=True)
        events: list[Event] = []
        frame = self._open.pop(peer, None)
        # The line was not silent while these bytes were on it.
        if frame and now - len(data) * self._traits.char_time - frame.last >= self._gap:
            events, frame = self._to_can(frame, ended=True), None
        frame = self._open[peer] = frame or SerialFrame(now)
        frame.rest += data
        frame.last = now
        self._set_deadline()
        return events + self._to_can(frame, ended=False)

    def tick(self, now: float) -> list[Event]:
        events = []
        while self.deadline is not None and self.deadline <= now:
            events += self.left(BYTES, next(iter(self._open)), now)
        return events

    def unheard(self, now: float) -> None:
        for frame in self._open.values():
            frame.last = now
        self._set_deadline()

    def left(self, side: int, peer: Peer, now: float) -> list[Event]:
        frame = self._open.pop(peer, None)
        self._set_deadline()
        return self._to_can(frame, ended=True) if frame else []

    def changed(self, side: int, reachable: bool, now: float) -> list[Event]:
        if side != BYTES or reachable:
            return []
        cut, self._open, self.deadline = self._open.values(), {}, None
        return [Drop(Reason.INCOMPLETE, len(frame.rest), frame.rest) for frame in cut if frame.rest]

    def inherit(self, old: Mode, same_input: bool) -> None:
        if same_input and isinstance(old, type(self)) and old._extended == self._extended:
            self._open, old._open = old._open, {}
            self._set_deadline()

    def _set_deadline(self) -> None:
        # A byte that began just inside the gap takes one more character time to arrive.
        wait = self._gap + self._traits.char_time
        self.deadline = next(iter(self._open.values())).last + wait if self._open else None

    @staticmethod
    def _take_ready(frame: SerialFrame, ended: bool) -> bytes:
        """Eight bytes at a time as soon as eight are there, and the rest at the end."""
        length = len(frame.rest) if ended else len(frame.rest) // 8 * 8
        ready, frame.rest = frame.rest[:length], frame.rest[length:]
        return ready
