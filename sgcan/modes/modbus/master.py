"""One master: the requests that it has open, and how it is answered and refused."""

from functools import partial

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import ClosePeer, HoldPeer, Peer, Unanswered
from sgcan.modes.modbus import request as ends
from sgcan.modes.modbus.channel import Channel, Origin
from sgcan.modes.modbus.path import Path
from sgcan.modes.modbus.request import Asker, Failure, Request
from sgcan.wire.modbus import rtu
from sgcan.wire.modbus.mbap import TcpMessage

_STANDSTILL = 0.15  # A reply that has waited longer than this, beyond `latency_ms`, was held up by one.
HOLD_AT = 16  # Open requests at which a TCP client is no longer read.
MAX_OPEN = 1024  # Of one master. A TCP client is held long before that, but others cannot be.
# A master with no transaction IDs hears of these as a slave would tell it. Of the others, silence tells it.
_TOLD_TO_ALL = (rtu.ILLEGAL_FUNCTION, rtu.ILLEGAL_VALUE)


class Forwarded(Request):
    """A master's request on its way along a path."""

    master: "Master"
    is_muted = False  # Its master gets no reply: the route is `one_way`, or another answers the broadcast.
    has_failed = False

    def __init__(self, master: "Master", path: Path, asked: bytes, origin: Origin) -> None:
        message = bytes((path.unit_map[asked[0]],)) + asked[1:] if asked[0] in path.unit_map else asked
        super().__init__(master, path.rules, message, origin.arrived_at)
        self.path, self.route, self.asked, self.origin = path, path.route, asked, origin
        self.expires_at = min(self.expires_at, origin.expires_at)
        if not self.unit:
            self.is_broadcast = path.is_broadcast(asked, message)
        if self.route.settings.one_way:
            self.is_muted, self.failure = True, ends.NOT_COUNTED

    def send(self, expires_at: float, now: float) -> int | None:
        target = self.path.target
        if self.rules.takes_turns and target.framing.unfinished:
            for drop in target.framing.clear(self.unit):  # What is half received cannot be the reply.
                target.tell(drop)
        trail = (*self.origin.trail, self.path.source.name)
        onward = Origin(now if self.is_read else self.arrived_at, expires_at, trail=trail)
        return target.ask(self.message, self.route, onward, now)

    def answer(self, reply: bytes | None, now: float, arrived_at: float) -> None:
        if reply is None:
            result = "broadcast"
            is_acknowledged = self.path.acknowledges_broadcasts and self.message[1] in (5, 6, 15, 16)
            reply = self.message[:6] if is_acknowledged else None
        elif self.route.settings.one_way:
            self.path.target.tell(Drop(Reason.ONE_WAY, data=reply), self.route)
            result = ""
        elif self.master.may_have_moved_on(self, now - arrived_at - self.path.target.traits.latency):
            self.path.target.tell(Drop(Reason.UNEXPECTED_REPLY, data=reply), self.route)
            result, reply = "given-up", None
        else:
            result = "exception" if reply[1] & rtu.EXCEPTION else "ok"
        if result:
            self.route.results[self.unit][result] += 1
        self.master.close(self, reply, now)

    def fail(self, failure: Failure, now: float) -> None:
        """Count why it gets no reply, and tell the master if there is a way."""
        self.has_failed = True
        if failure.result:
            self.route.results[self.unit][failure.result] += 1
            if self.tries:
                overdue = max(now - self.times_out_at, 0.0)
                self.path.target.tell(Unanswered(self.message, failure.result, overdue), self.route)
        if failure.reason and not self.tries:
            self.path.source.tell(Drop(failure.reason, data=self.message), self.route)
        code = failure.exception
        is_told = self.master.has_transaction_ids or (code in _TOLD_TO_ALL and self.asked[0])
        self.master.close(self, rtu.exception(self.message, code) if code and is_told else None, now)


class Master(Asker):
    """A client of a server port, the far side of any other bytes port, or whoever asks one unit from a bus.

    With Modbus TCP, it may have many requests open, and each reply bears its request's transaction ID.
    Any other master waits for one reply at a time, so a new request gives up the one before.
    """

    def __init__(self, channel: Channel, peer: Peer) -> None:
        self._channel, self.peer = channel, peer
        self.has_transaction_ids = channel.framing.has_transaction_ids
        self.open: dict[Forwarded, None] = {}  # Oldest first.
        self.held = self._is_gone = False

    def ask(self, request: Forwarded, now: float, is_muted: bool = False) -> None:
        """Take a new request."""
        request.is_muted |= is_muted
        for each in (*self.open, request) if request.origin.may_be_reply else ():
            each.failure = ends.NOT_COUNTED
        if self.open and not request.is_muted:
            self.give_up(now)
        if self.open:  # Its requests keep their order, however their age was reckoned.
            request.arrived_at = max(request.arrived_at, next(reversed(self.open)).arrived_at)
        self.open[request] = None
        if self.has_transaction_ids or request.path.passes_through:
            self._serve(request, now)
        else:  # The same read may hold a later request, which gives this one up.
            self._channel.later(partial(self._serve, request))
        if len(self.open) >= HOLD_AT and self._channel.traits.kind == "stream":
            self._hold(True, now)

    def _serve(self, request: Forwarded, now: float) -> None:
        if request not in self.open:
            return
        path = request.path
        failure = ends.QUEUE_FULL if len(self.open) > MAX_OPEN else None
        if failure := failure or path.refusal(request.asked, request.message):
            request.fail(failure, now)
        else:
            path.target.submit(request, now)

    def give_up(self, now: float) -> None:
        """Called when it has sent something new. Broadcasts await no reply, so they still go out."""
        if not self.has_transaction_ids:
            for old in [old for old in self.open if not (old.is_broadcast or old.is_muted)]:
                old.path.target.withdraw(old, ends.GIVEN_UP, now)

    def may_have_moved_on(self, request: Forwarded, reply_age: float) -> bool:
        """Whether it may have made a newer request: one that is half read, or unread after a standstill."""
        is_speaking = self._channel.framing.is_speaking(self.peer, request.asked[0], since=request.arrived_at)
        return not self.has_transaction_ids and (is_speaking or reply_age > _STANDSTILL)

    def close(self, request: Forwarded, reply: bytes | None, now: float) -> None:
        """Be done with a request, and send its reply if it has one."""
        channel = self._channel
        del self.open[request]
        if reply and self._is_gone and not channel.traits.server:  # Whoever is there now did not ask.
            channel.tell(Drop(Reason.PORT_DOWN, data=reply), request.route)
        elif reply and not request.is_muted:
            self._reply(request, reply, now)
        if self.hung_up:
            if not (self.open or self._is_gone):
                channel.tell(ClosePeer(self.peer), request.route)
        elif self.held and len(self.open) < HOLD_AT // 2:
            self._hold(False, now)
        is_over = not self.open and (self.hung_up or channel.traits.kind == "packet")
        if is_over and channel.masters.get(self.peer) is self:
            del channel.masters[self.peer]

    def _reply(self, request: Forwarded, reply: bytes, now: float) -> None:
        channel, asked, route = self._channel, request.asked, request.route
        named = reply if reply[0] == asked[0] or route.converts_only else asked[:1] + reply[1:]
        if isinstance(asked, TcpMessage):  # Its transaction ID says what it answers, however late it is.
            out = channel.send(named, route, Origin(now), now, asked.transaction)
        else:
            out = channel.send(named, route, Origin(now, now + request.rules.max_age), now)
            channel.framing.replied(self.peer)
            if not (channel.is_can and len(channel.routes) > 1):  # There, the arbiter hears it.
                channel.arbiter.answer_overheard(asked[0])
                channel.advance_soon()
        out.peer, out.message, out.asked, out.is_own = self.peer, reply, request.message, request.has_failed

    def _hold(self, held: bool, now: float) -> None:
        if held != self.held:
            self.held = held
            self._channel.framing.paused_until(self.peer, now)
            self._channel.tell(HoldPeer(self.peer, held=held))

    def left(self, now: float, can_be_answered: bool) -> None:
        """Handle its hanging up. If it has closed only its sending half, its requests are still served."""
        self.hung_up, self._is_gone = True, not can_be_answered
        if can_be_answered and self.open:
            self._channel.tell(HoldPeer(self.peer, held=True))
        for request in [] if can_be_answered else [*self.open]:
            is_out = request.path.target.arbiter.out.get(request.unit) is request
            if request.rules.master_times_out or not is_out:  # A transaction that we time runs to its end.
                request.path.target.withdraw(request, ends.CLIENT_LEFT, now)
