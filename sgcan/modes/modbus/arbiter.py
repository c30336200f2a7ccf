"""Says whose Modbus request may be out on each line of slaves, and gives each reply to who waits for it."""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter

from sgcan.contract.drops import Drop, Reason
from sgcan.modes.modbus import request as ends
from sgcan.modes.modbus.pending import Sent, Verdict
from sgcan.modes.modbus.request import Asker, Failure, Request
from sgcan.modes.modbus.unit import SECOND_MASTER, WRITES_WAIT, Tell, Unit, Units
from sgcan.profile.transactions import Rules
from sgcan.wire.modbus import rtu, shapes
from sgcan.wire.modbus.echo_watch import EchoWatch
from sgcan.wire.modbus.mbap import TcpMessage

_ARRIVAL = attrgetter("arrived_at")
_DOUBLED_S = 0.02  # An overheard request that follows an unanswered one so soon is the same frame again.


@dataclass(slots=True)
class _Line:
    """Slaves that share a wire, so that only one of them may be asked at a time."""

    free_at: float = 0.0  # The end of our transaction, or of the pause after it.
    asked: Unit | None = None  # The unit whose reply ends that transaction sooner.
    overheard_until: float = 0.0  # The same for a second master's transaction.
    overheard: Unit | None = None
    replied_at: float = -math.inf


class Arbiter:
    """Serves one port: a line, a network device, or a bus that may have several lines behind it.

    Call `advance` after any other call, and at `deadline`. `busy_until` says until when a request to a unit
    must wait for a message that is half received.
    """

    def __init__(
        self, units: Units, lines: Sequence[frozenset[int]], tell: Tell, busy_until: Callable[[int], float]
    ) -> None:
        """`lines` are the units of each line. All other units share one more."""
        self.units, units.tell, self._busy_until = units, tell, busy_until
        self._lines = [_Line() for _ in range(len(lines) + 1)]
        places = {number: place for place, numbers in enumerate(lines, 1) for number in numbers}
        self._line_of = [self._lines[places.get(number, 0)] for number in range(256)]
        self.waiting: list[Request] = []  # In the order of their arrival.
        self.out: dict[int, Request] = {}  # By unit: those that are sent, and whose masters wait.
        self.deadline = math.inf
        self._latest_reply: tuple[bytes, float] | None = None  # Since the latest request.

    # Sending.

    def add(self, request: Request, now: float) -> None:
        """Take a new request. If its master takes its own turns, that has moved on from the earlier ones."""
        if request.rules.master_times_out and not request.rules.takes_turns:
            for old in (*self.out.values(), *self.waiting):
                old.repeats_until = -math.inf
                if old.unit and (old.sent_at > old.arrived_at or old.repeat_at < math.inf):
                    self.withdraw(old, ends.GIVEN_UP, now)  # It was held back or is being repeated.
        bisect.insort(self.waiting, request, key=_ARRIVAL)

    def advance(self, now: float) -> None:
        """Repeat, time out, refuse and send requests as they are due."""
        self.deadline = math.inf
        for request in [*self.out.values()]:
            if now < self._due_at(request):
                continue
            if request.repeat_at < math.inf:
                self._send(request, now)
            else:
                self._time_out(request, now)
        while self.waiting and (next_one := self._next(now)):
            self.waiting.remove(next_one)
            self.deadline = math.inf
            self._send(next_one, now)
        for request in self.out.values():
            self.deadline = min(self.deadline, self._due_at(request))

    def _due_at(self, request: Request) -> float:
        """When to repeat it, or else to time it out. What has begun to arrive is heard to its end."""
        due_at = math.inf if request.rules.master_times_out else request.times_out_at
        if request.repeat_at < math.inf:
            line, pause = self._line_of[request.unit], request.rules.pause
            others_until = 0.0 if line.asked is self.units[request.unit] else line.free_at
            due_at = max(request.repeat_at, others_until, line.overheard_until, line.replied_at + pause)
        return max(due_at, self._busy_until(request.unit))

    def _next(self, now: float) -> Request | None:
        """Refuse the requests that cannot go at all, and choose among those that can go now."""
        ready: dict[Asker, Request] = {}  # The first of each master.
        ahead = {(request.master, request.unit) for request in self.out.values()}
        for request in [*self.waiting]:
            if (request.master, request.unit) in ahead:  # A master's requests to one unit end in order.
                continue
            unit = self.units[request.unit]
            expires_at = self._expires_at(request, unit)
            if failure := ends.EXPIRED if now >= expires_at else self._refusal(request, unit, now):
                self.waiting.remove(request)
                request.fail(request.failure if request.tries else failure, now)
                continue
            ahead.add((request.master, request.unit))
            if (ready_at := self._ready_at(request, unit, now)) <= now:
                ready.setdefault(request.master, request)
            self.deadline = min(self.deadline, expires_at, ready_at if ready_at > now else math.inf)
        for request in sorted(ready.values(), key=self._place_in_rotation if len(ready) > 1 else _ARRIVAL):
            if request is self.waiting[0] or not request.rules.takes_turns or self._is_in_order(request, now):
                return request
        return None

    def _is_in_order(self, request: Request, now: float) -> bool:
        """A unit gets writes in the order of arrival, and each master's requests. Unit 0 is all units."""
        for other in self.waiting[: self.waiting.index(request)]:
            are_writes = not (other.is_read or request.is_read) and now < other.expires_at
            is_ordered = are_writes or other.master is request.master
            if is_ordered and (request.unit == other.unit or not (request.unit and other.unit)):
                return False
            if not other.unit and self._place_in_rotation(other) <= self._place_in_rotation(request):
                return False  # It needs all lines free at once.
        return True

    def _place_in_rotation(self, request: Request) -> tuple[bool, float, float]:
        """Masters take turns. After a timeout, units that answer go first, so that they wait for only one."""
        is_silent = self.units[request.unit].silent_since is not None
        after_timeout = self._line_of[request.unit].asked is not None
        served_at = request.master.served_at
        return is_silent and after_timeout, max(request.arrived_at, served_at), served_at

    def _expires_at(self, request: Request, unit: Unit) -> float:
        """A write has one deadline. A late read still gives a fresh value, so it may wait for longer."""
        rules, master = request.rules, request.master
        if request.is_read and request.tries:
            return math.inf
        if not (request.is_read and master.has_transaction_ids) or master.hung_up or unit.silent_since:
            return request.expires_at
        if unit.pending.in_step_at:
            return request.expires_at + rules.timeout + rules.quiet
        return max(request.expires_at, self._line_of[request.unit].free_at + rules.max_age)

    def _refusal(self, request: Request, unit: Unit, now: float) -> Failure | None:
        if now < unit.second_master_until and request.rules.refuses_second_master:
            unit.warn(SECOND_MASTER, now)
            return ends.SECOND_MASTER
        if not request.is_read:  # A newer write may have passed it while it was unread, or on another route.
            targets = (unit, self.units[0]) if request.unit else self.units.values()
            if any(target.written_at > request.arrived_at for target in targets):
                return ends.EXPIRED
        is_dead = now < unit.timed_out_at + request.rules.dead_unit and not request.tries
        return ends.DEAD_UNIT if is_dead else None

    def _ready_at(self, request: Request, unit: Unit, now: float) -> float:
        """When a request may go, if nothing is heard before then."""
        rules, line = request.rules, self._line_of[request.unit]
        ready_at = max(unit.busy_until, line.free_at if line.asked else 0.0)
        if rules.takes_turns:
            for line in (self._line_of[request.unit],) if request.unit else self._lines:
                ready_at = max(ready_at, line.free_at, line.overheard_until, line.replied_at + rules.pause)
            ready_at = max(ready_at, self._busy_until(request.unit))
        if ready_at > now or not unit.pending.sent or request.is_broadcast:
            return ready_at
        ready_at = unit.pending.ready_at(request, now)
        if ready_at > request.expires_at and not request.is_read:
            unit.warn(WRITES_WAIT, now)
        return ready_at

    def _send(self, request: Request, now: float) -> None:
        rules, message, unit = request.rules, request.message, self.units[request.unit]
        # It must not leave the port's queue after its turn is over.
        timeout = rules.timeout_of(message)
        in_queue = timeout if rules.takes_turns else rules.max_age
        transaction = request.send(min(self._expires_at(request, unit), now + in_queue), now)
        request.tries, request.repeat_at, self._latest_reply = request.tries + 1, math.inf, None
        if not request.is_read:
            unit.written_at = request.arrived_at
        if request.is_broadcast:
            self.rest(now + (len(message) + 2) * rules.byte_time + rules.turnaround)
            request.master.served_at = now
            request.answer(None, now, now)
            return
        if (earlier := self.out.get(request.unit, request)) is not request:
            self._end(earlier, earlier.failure, now)
        self.out[request.unit] = unit.latest = request
        request.sent_at, request.times_out_at = now, now + timeout
        if not unit.pending.sent:
            unit.took = 0.0
        unit.pending.fits = rules.fits
        unit.unanswered.append(now)
        unit.pending.add(Sent(message, now, timeout + rules.quiet, True, transaction), rules.forget)
        # A master that takes its own turns does not know that this left late, and would run into the reply.
        free_at = now + min(now - request.arrived_at, 1.5 * unit.usual_time or timeout)
        if rules.takes_turns:
            free_at = request.times_out_at + rules.quiet
            unit.busy_until = free_at if transaction is None else 0.0
        for line in (self._line_of[request.unit],) if request.unit else self._lines:
            line.free_at, line.asked = free_at, unit

    def note_probe(self, watch: EchoWatch, request: bytes, now: float, rules: Rules) -> None:
        """A probe for an echo is pending like any other request, once a reply could be either's."""
        if probe := watch.take_probe(request, forgotten_before=now - rules.forget):
            sent = Sent(probe, now, rules.timeout_of(probe) + rules.quiet)
            self.units[probe[0]].pending.add(sent, rules.forget)

    def repeat_or_fail(self, now: float) -> None:
        """Handle a device's hanging up without a reply. Only a read can safely be sent again."""
        for request in [*self.out.values()]:
            if request.is_read and request.tries <= request.retries_used + 1:
                request.repeat_at = now
            else:
                self.withdraw(request, ends.PORT_DOWN, now)
                self._free(self.units[request.unit], now)

    def rest(self, until: float) -> None:
        """Leave every line alone until then."""
        for line in self._lines:
            line.free_at, line.asked = max(line.free_at, until), None

    # Receiving.

    def hear(self, message: bytes, now: float, arrived_at: float) -> Verdict | None:
        """Settle the request that a message answers, and say whose it was. None if it answers none."""
        unit = self.units[message[0]]
        if self._latest_reply == (message, now) and not isinstance(message, TcpMessage):  # CAN doubled it.
            unit.tell(Drop(Reason.UNEXPECTED_REPLY, data=message))
            return Verdict.LATE
        is_second = unit.pending.has_replied  # With no request in between.
        verdict = unit.pending.settle(message, now, self.out.get(unit.number), unit.pending.fits)
        for request in () if verdict else self.out.values():  # A slave may bend the rules.
            if (bent_fit := request.rules.bent_fit) and bent_fit(request.message, message):
                verdict = (unit := self.units[request.unit]).pending.settle(message, now, request, bent_fit)
                break
        if verdict is None:
            if shapes.is_only_reply(message):
                unit.note_reply()
            return None
        if unit.silent_since is not None:
            unit.replied(now)
        line = self._line_of[unit.number]
        line.replied_at = now
        if line.overheard is unit and verdict is not Verdict.AWAITED:
            line.overheard_until = 0.0
        if verdict is not Verdict.OVERHEARD:
            self._latest_reply = message, now
            unit.note_reply()
            self._take(unit, verdict, message, now, arrived_at)
        if verdict is Verdict.LATE and (is_second or (unit.latest and now > unit.latest.times_out_at)):
            unit.was_late(now)
        return verdict

    def _take(self, unit: Unit, verdict: Verdict, reply: bytes, now: float, arrived_at: float) -> None:
        """Handle a reply that may be to a request of ours."""
        request, unit.is_behind = self.out.get(unit.number), verdict is not Verdict.AWAITED
        if request is None or verdict is Verdict.AWAITED:
            self._free(unit, now + unit.latest.rules.pause if unit.latest else now)
        if request and verdict is Verdict.AWAITED:
            del self.out[unit.number]
            request.master.served_at = now
            if not (unit.pending.sent or unit.took):
                unit.usual_time = now - request.sent_at
            elif not unit.pending.sent and request.failure is ends.AMBIGUOUS:  # So no frame was lost.
                unit.was_late(now)
            request.answer(reply, now, arrived_at)
            return
        reason = Reason.OVERLAP if verdict is Verdict.OVERLAP else Reason.UNEXPECTED_REPLY
        unit.tell(Drop(reason, data=reply))
        # A unit that answers one repeat after another was off, so it must not be called slow.
        took = unit.pending.took - (now - arrived_at)  # Nor for a standstill of ours.
        unit.took = -math.inf if request and request.tries > 2 else unit.took or took
        if request is None or verdict is Verdict.LATE:
            return
        # Its own reply may follow, in the unit's usual time. If none does, this was it, so ask again.
        request.failure = ends.AMBIGUOUS
        if verdict is Verdict.OVERLAP:
            request.failure = ends.OVERLAP
            unit.warn(SECOND_MASTER, now)
        is_contested = unit.overheard_at > request.sent_at and request.tries > 1
        is_over = is_contested or now > request.repeats_until
        if request.is_read and not (is_over or self._refusal(request, unit, now)):
            wait = 1.5 * unit.usual_time if request.tries == 1 else 0.0
            request.repeat_at = min(now + wait, request.times_out_at)
            if self.waiting and not wait:  # Between repeats, the line is free for one other unit.
                request.repeat_at = now + 0.001
                self._free(unit, now, busy_until=unit.busy_until)

    def _free(self, unit: Unit, at: float, busy_until: float = 0.0) -> None:
        """Free the line of a unit that has been asked."""
        unit.busy_until = busy_until
        for line in self._lines:
            if line.asked is unit:
                line.free_at, line.asked = at, None

    def hear_damage(self, number: int, now: float) -> None:
        """Note input that was no good frame. If it came from that unit, that is neither dead nor silent."""
        if now < (pending := self.units[number].pending).in_step_at:
            pending.in_step_at = now + pending.silence
        if (request := self.out.get(number)) and request.failure is ends.TIMEOUT:
            request.failure = ends.GARBLED

    def overhear(self, request: bytes, now: float, rules: Rules) -> None:
        """Note a request that a second master has put on the wire. Ours wait for its transaction."""
        unit, line = self.units[request[0]], self._line_of[request[0]]
        if not request[0] and not rtu.only_reads(request):
            self.rest(now + rules.turnaround)
            return
        window = rules.timeout_of(request) + rules.quiet
        if shapes.is_surely_request(request):  # A vendor's function may be no request at all.
            # A master that keeps polling a dead unit would otherwise leave no room for ours.
            is_unanswered = not unit.pending.has_replied and unit.pending.sent
            line.overheard_until, line.overheard = now + (rules.quiet if is_unanswered else window), unit
            since_last = now - unit.overheard_at  # One request may be a stray frame. Two are polling.
            if (_DOUBLED_S if is_unanswered else 0) < since_last < rules.forget:
                unit.second_master_until = now + rules.forget
            unit.overheard_at = now
        unit.pending.add(Sent(request, now, window, ours=False), rules.forget)

    def answer_overheard(self, number: int) -> None:
        """Note that sgcan itself answers an overheard request, so that its unit is not on this port."""
        unit, line = self.units[number], self._line_of[number]
        unit.pending.sent = [sent for sent in unit.pending.sent if sent.ours]
        if line.overheard is unit:
            line.overheard_until = 0.0

    # Ending without a reply.

    def _time_out(self, request: Request, now: float) -> None:
        in_time = request.is_read or now + request.rules.quiet < request.expires_at
        if request.retries_used < request.rules.retries and in_time and not request.master.hung_up:
            request.retries_used += 1
            del self.out[request.unit]
            bisect.insort_left(self.waiting, request, key=_ARRIVAL)
            return
        if request.failure is ends.TIMEOUT:
            self.units[request.unit].timed_out_at = now
        self._end(request, request.failure, now)

    def _end(self, request: Request, failure: Failure, now: float) -> None:
        """End a request whose time is over, by our timeout or its master's. It stays pending."""
        unit = self.units[request.unit]
        del self.out[request.unit]
        request.master.served_at = now
        if request.failure is ends.TIMEOUT and now > request.sent_at:
            unit.missed(request, now)
        request.fail(failure, now)

    def withdraw(self, request: Request, failure: Failure, now: float) -> None:
        """End a request that its master no longer wants. If it is out, it stays pending."""
        unit, line = self.units[request.unit], self._line_of[request.unit]
        if self.out.get(request.unit) is not request:
            if request in self.waiting:
                self.waiting.remove(request)
            request.fail(failure, now)
            return
        if failure is ends.GIVEN_UP:
            # The master's own timeout ends the transaction, but counted from when the request left.
            over_at = min(now + (request.sent_at - request.arrived_at), request.repeat_at)
            unit.busy_until = min(unit.busy_until, request.repeat_at)
            if line.asked is unit:
                line.free_at = min(line.free_at, over_at)
            if request.rules.master_times_out:
                unit.busy_until, failure = over_at, request.failure if now > request.sent_at else failure
            self._end(request, failure, now)
            return
        if failure is ends.ANSWERED_ELSEWHERE and now > unit.pending.replied_at + request.rules.forget:
            del unit.pending.sent[-1:]
            unit.replied(now)
            self._free(unit, now)
        del self.out[request.unit]
        request.fail(failure, now)
