"""One master: the requests that it has open, and how it is answered and refused."""

from typing import TYPE_CHECKING

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import ClosePeer, HoldPeer, LogWarning, Peer
from sgcan.modes.modbus import failures
from sgcan.modes.modbus.failures import Failure
from sgcan.modes.modbus.request import Request
from sgcan.wire.modbus import rtu

if TYPE_CHECKING:
    from sgcan.modes.modbus.medium import Medium
    from sgcan.modes.modbus.paths import Path

HOLD_AT = 16  # Open requests at which a TCP client is no longer read.
MAX_OPEN = 1024  # Of one master. A TCP client is held long before that, but others cannot be.
# A master with no transaction IDs hears of these as a slave would tell it. Of the others, silence tells it.
_TOLD_TO_ALL = (rtu.ILLEGAL_FUNCTION, rtu.ILLEGAL_VALUE)


class Master:
    """A client of a server port, the far side of any other bytes port, or whoever asks a route from a bus.

    With Modbus TCP, it may have many requests open, and each reply bears its request's number. With RTU
    or ASCII, a new request gives up the earlier ones, and those that arrived together are served in order.
    """

    def __init__(self, medium: "Medium", peer: Peer, path: "Path") -> None:
        self._medium, self.peer = medium, peer
        self.numbered = medium.framing.numbered
        self._in_order = False
        self._route = path.route  # The latest that it has used.
        self.open: dict[Request, None] = {}  # Oldest first.
        self._served: Request | None = None  # When in order: the one that has been passed on.
        self._withheld: list[tuple[Request, bytes, float]] = []  # Replies, and when they came.
        self.answered_at = 0.0
        self.held = self.hung_up = self._gone = False

    def ask(self, request: Request, now: float) -> None:
        """Take a new request."""
        path, asked = request.path, request.asked
        self._route, self._in_order = path.route, not (self.numbered or path.box)
        if path.unit_map and asked[0] in path.unit_map:
            request.message = bytes((path.unit_map[asked[0]],)) + asked[1:]
        if not request.message[0]:
            request.is_broadcast = path.is_broadcast(asked, request.message)
        if request.origin:
            request.origin.copies.append(request)
        if self.open and not request.is_broadcast:
            # On a bus, a request to another unit may be another master's, or for another line.
            unit = asked[0] if self._medium.is_can and not path.box else None
            self.give_up(request.burst, now, unit, request.maybe_reply)
        self.open[request] = None
        if len(self.open) > MAX_OPEN:
            self.fail(request, failures.QUEUE_FULL, now)
        elif self._in_order:
            self._serve_next(now)
        else:
            self._serve(request, now)
        if len(self.open) >= HOLD_AT and not self.held and self._medium.traits.kind == "stream":
            self._hold(not path.box, now)

    def _serve(self, request: Request, now: float) -> None:
        path = request.path
        if path.units is not None and request.asked[0] not in path.units:
            self.fail(request, failures.NO_ROUTE, now)
        elif failure := path.refusal(request.message):
            self.fail(request, failure, now)
        else:
            path.target.submit(request, now)

    def _serve_next(self, now: float) -> None:
        if self.open and self._served not in self.open:
            self._served = next(iter(self.open))
            self._serve(self._served, now)

    def give_up(self, burst: float, now: float, unit: int | None = None, maybe_reply: bool = False) -> None:
        """Cancel what a new request of that burst gives up: the earlier ones, or those to `unit`."""
        if self.numbered or self._route.settings.one_way:
            return
        for old in list(self.open):
            if old.burst == burst or old.is_broadcast or unit not in (None, old.asked[0]):
                continue
            old.maybe_reply = old.maybe_reply or maybe_reply
            self.cancel(old, failures.TIMEOUT if old.path.box and old.turn else failures.GIVEN_UP, now)

    def sent_before(self, one: Request, other: Request) -> bool:
        """Whether one open request arrived before another."""
        return next(request for request in self.open if request in (one, other)) is one

    def answer(self, request: Request, reply: bytes, now: float) -> None:
        """Give it a slave's reply."""
        if not self.numbered and self._has_begun_another(request):
            self._withheld.append((request, reply, now))  # What it has begun to say may give this one up.
            return
        route, self.answered_at = request.path.route, now
        if route.settings.one_way:
            request.path.target.drop(Drop(Reason.ONE_WAY, data=reply), route)
            self._close(request, None, now)
        else:
            route.results[request.message[0]]["exception" if reply[1] & rtu.EXCEPTION else "ok"] += 1
            self._close(request, reply, now)

    def _has_begun_another(self, request: Request) -> bool:
        return self._medium.framing.speaking_since(self.peer) not in (None, request.burst)

    def has_spoken(self, now: float) -> None:
        """Called after its input. Sends the replies that waited to see what that would be."""
        withheld, self._withheld = self._withheld, []
        for request, reply, came_at in withheld:
            if request not in self.open or now - came_at > request.path.turns.max_age:
                self._medium.drop(Drop(Reason.UNEXPECTED_REPLY, data=reply), request.path.route)
                self.cancel(request, failures.GIVEN_UP, now)
            elif self._has_begun_another(request):
                self._withheld.append((request, reply, came_at))
            else:
                self.answer(request, reply, now)

    def broadcast_sent(self, request: Request, now: float) -> None:
        path = request.path
        path.route.results[0]["broadcast"] += 1
        acknowledged = path.acknowledges_broadcasts and request.message[1] in (5, 6, 15, 16)
        self._close(request, request.message[:6] if acknowledged else None, now)

    def fail(self, request: Request, failure: Failure, now: float) -> None:
        """Count why a request gets no reply, and tell the master if there is a way."""
        route, message = request.path.route, request.message
        excused = request.maybe_reply or request.maybe_answered or route.settings.one_way
        if failure.result and not (excused and failure is failures.TIMEOUT):
            route.results[message[0]][failure.result] += 1
        if failure.reason and not request.turn:
            self._medium.drop(Drop(failure.reason, data=message), route)
        if failure is failures.OVERLAP:
            text = f"a second master asked unit {message[0]} while we did, so the reply could be to either"
            self._medium.tell(
                LogWarning(f"{text}; bring that master in through a route of this gateway"), route
            )
        code = failure.exception
        if code and (self.numbered or (code in _TOLD_TO_ALL and request.asked[0])):
            self._close(request, rtu.exception(message, code), now)
        else:
            self._close(request, None, now)

    def cancel(self, request: Request, failure: Failure, now: float) -> None:
        """Take a request back from its arbiter, if it is still open, and have it fail."""
        if request in self.open:
            request.path.target.lines.withdraw(request, now, failure)
            self.fail(request, failure, now)

    def _close(self, request: Request, reply: bytes | None, now: float) -> None:
        """Be done with a request, and send its reply if it has one."""
        del self.open[request]
        if reply and self._gone and not self._medium.traits.server:  # Whoever is there now did not ask.
            self._medium.drop(Drop(Reason.PORT_DOWN, data=reply), request.path.route)
        elif reply and not request.muted:
            self._medium.reply(request, reply, now)
        if self.open and self._in_order:
            self._medium.later(self._serve_next)
        if self.hung_up:
            if not (self.open or self._gone):
                self._medium.tell(ClosePeer(self.peer), self._route)
        elif self.held and len(self.open) < HOLD_AT // 2:
            self._hold(False, now)
        if not self.open:
            self._medium.master_is_idle(self)

    def _hold(self, held: bool, now: float) -> None:
        if held != self.held:
            self.held = held
            self._medium.framing.paused_until(self.peer, now)
            self._medium.tell(HoldPeer(self.peer, held=held), self._route)

    def left(self, now: float, can_be_answered: bool) -> None:
        """Handle its hanging up. If it has closed only its sending half, its requests are still served."""
        self.hung_up, self._gone = True, not can_be_answered
        if self._gone:
            for request in list(self.open):
                if request.path.box or not (request.turn and request.turn.live):  # That one's turn runs on.
                    self.cancel(request, failures.CLIENT_LEFT, now)
        elif self.open:
            self._medium.tell(HoldPeer(self.peer, held=True), self._route)
