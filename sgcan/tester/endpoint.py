"""A target, opened. It carries the messages of a master or a slave through one of the gateway's ports.

pymodbus's own transports know no CAN, do not come back after an unplug, and hide damaged frames.
"""

from collections.abc import Callable, Hashable
from time import monotonic

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import LogWarning, Peer, Send
from sgcan.modes.modbus.framing import BytesFraming, Found, Framing, SegmentFraming
from sgcan.ports import factory
from sgcan.ports.trace import Tracer
from sgcan.system.errors import OpenError
from sgcan.system.service import first_attempts
from sgcan.system.timers import Timer
from sgcan.tester.target import Target
from sgcan.wire.can.frame import RECORD_SIZE, Batch, frames_in

_RECONNECT_S = 0.1  # Some Modbus TCP devices hang up after each reply, or on a unit that they lack.
_HANG_UP_S = 0.3  # A connection that is back within this time was only hung up, and that is no outage.


class Endpoint:
    """The only tap on its port.

    `hear` gets messages and drops, `changed` is called when the port comes up or goes down, and `warn`
    gets text for the user, such as that the port has gone or is back.
    """

    ignores_input = False
    host: Hashable = None
    live = True

    def __init__(
        self,
        target: Target,
        serving: bool,
        hear: Callable[[list[bytes | Drop], Peer], None],
        changed: Callable[[], None],
        warn: Callable[[str], None],
    ) -> None:
        self._target, self._route = target, target.route_settings()
        self._hear, self._changed, self._warn = hear, changed, warn
        self.port = factory.build(target.name, target.port_settings(serving), Tracer())
        self.port.taps = (self,)
        self._grace = 0.0
        if target.parts.carrier == "tcp" and not serving:
            self.port.retry_s, self._grace = _RECONNECT_S, _HANG_UP_S
        self.framing: Framing
        if self.port.is_can:
            self.framing = SegmentFraming(self.port.traits)
            self.framing.serve([self._route])
        else:
            self.framing = BytesFraming(self.port.traits, target.parts.protocol, only_masters=serving)
        self._timer = Timer(self._on_timer)
        self._outage_timer = Timer(self._say_down)
        self._was_up = self._said_down = False
        self.outage_from = 0.0  # While the port is down: from when that counts as an outage.

    async def open(self) -> None:
        """Open the port, or raise OpenError. From then on it comes back by itself."""
        self.port.start()
        try:
            await first_attempts([self.port])
            if not self.port.up and not self.port.outages:
                raise OpenError(f"cannot open {self._target.name}: {self.port.error}")
        except BaseException:
            await self.close()
            raise
        for text in self.port.warnings:
            self._warn(text)

    async def close(self) -> None:
        self.port.taps = ()
        self._timer.cancel()
        self._outage_timer.cancel()
        await self.port.stop()

    def wrap(self, message: bytes, transaction: int, max_age: float) -> Send:
        """A message as it leaves on the port. It expires if it has not left within `max_age` seconds."""
        return self.framing.wrap(message, self._route, max_age, transaction)

    def send(self, out: Send) -> float:
        """Queue a message, and return when it can begin to leave: on a line, t3.5 after the last input."""
        self.port.send(out, self)
        return self.port.send_queue.pacer.last_received + out.gap

    def flush(self) -> None:
        """Take what is half received as all that will come."""
        self.port.poll()
        for peer in self.framing.peers:
            self._pass_on(self.framing.flush(peer), peer)

    def receive(self, data: bytes, now: float, peer: Peer) -> bool:
        if self.port.is_can:
            data = self._modbus_frames(data, peer)
        elif self.framing.ends_before(data, now, peer):
            self._pass_on(self.framing.flush(peer), peer)
        self._pass_on(self.framing.feed(data, now, peer), peer)
        return True

    def _modbus_frames(self, batch: Batch, peer: Peer) -> Batch:
        """The frames with IDs 00-FF of our frame type. Those of the other type are dropped as `filtered`."""
        extended, ours = self._target.frame_type == "extended", []
        for frame in frames_in(batch):
            if frame.id > 0xFF:
                self.port.drop(Drop(Reason.FILTERED))
            elif frame.extended == extended:
                ours.append(frame.record())
            else:
                self._hear([Drop(Reason.FILTERED, frames=frame.record())], peer)
        return batch if len(ours) * RECORD_SIZE == len(batch) else b"".join(ours)

    def _pass_on(self, found: Found, peer: Peer) -> None:
        heard: list[bytes | Drop] = []
        for item in found:
            if isinstance(item, LogWarning):
                self._warn(item.text.replace("set first_counter", "change --first-counter"))
            else:
                heard.append(item)
        if any(isinstance(item, bytes) for item in heard):
            self.port.send_queue.mark_line_free()  # What we sent has left, though a pty takes no wire time.
        if heard:
            self._hear(heard, peer)
        for _, deadline in self.framing.deadlines():
            self._timer.set(deadline)

    def _on_timer(self) -> None:
        now = monotonic()
        self.port.poll()  # So that a busy loop is not taken for a silent line.
        for peer, deadline in self.framing.deadlines():
            if deadline <= now:
                self._pass_on(self.framing.tick(peer, now), peer)
            else:
                self._timer.set(deadline)

    def peer_left(self, peer: Peer) -> None:
        self._pass_on(self.framing.flush(peer), peer)
        self.framing.forget(peer)

    def port_changed(self) -> None:
        if self.port.up == self._was_up:
            return
        self._was_up = self.port.up
        for drop in self.framing.clear():
            self.port.drop(drop)
        self._outage_timer.cancel()
        if not self.port.up:
            self.outage_from = monotonic() + self._grace
            self._outage_timer.set(self.outage_from)
        elif self._said_down:
            self._said_down = False
            self._warn(f"up again: {self._target.name}")
        self._changed()

    def _say_down(self) -> None:
        self._said_down = True
        self._warn(f"down: {self._target.name}: {self.port.error}")

    def is_serving(self, peer: Peer) -> bool:
        return False

    def resumed(self) -> None:
        """Never called, since an endpoint does not pause its port."""
