"""The arbiters of one port: one for each of a CAN port's `modbus_lines`, and one for all other units."""

import math
from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from sgcan.modes.modbus import failures, rivals
from sgcan.modes.modbus.arbiter import Arbiter
from sgcan.modes.modbus.request import Request, Turn

if TYPE_CHECKING:
    from sgcan.modes.modbus.medium import Medium
    from sgcan.modes.modbus.paths import ModbusRoute


class Handover(NamedTuple):
    """What a port that closes leaves to the next on the same line or bus."""

    owed_until: float  # A reply may come until then.
    rival_until: float  # A master that is not ours is reckoned with until then.


class Lines:
    """Gives each request to its unit's arbiter. One to unit 0 reaches every line, and waits for all."""

    def __init__(self, medium: "Medium", groups: Sequence[frozenset[int]]) -> None:
        self._medium = medium
        self.arbiters = [Arbiter(medium) for _ in range(len(groups) + 1)]
        self.of_unit = [self.arbiters[0]] * 256
        for arbiter, units in zip(self.arbiters[1:], groups, strict=True):
            for unit in units:
                self.of_unit[unit] = arbiter
        self._for_all: deque[Request] = deque()  # Requests to unit 0, while there are several lines.
        self._last_for_all_at = -math.inf

    def submit(self, request: Request, now: float) -> None:
        unit = request.message[0]
        if unit or len(self.arbiters) == 1:
            self.of_unit[unit].submit(request, now)
        else:
            self._for_all.append(request)
            self._set_gates()
            self._medium.later(self.advance)

    def withdraw(self, request: Request, now: float, failure: failures.Failure) -> None:
        if request in self._for_all:
            self._for_all.remove(request)
            self._set_gates()
            self._medium.later(self.advance)
        else:
            self.of_unit[request.message[0]].withdraw(request, now, failure)

    def hear(self, message: bytes, now: float, via: "ModbusRoute | None") -> Turn | None:
        """As `Arbiter.hear`. If its own line owes nothing, it may be from a device that bends the rules."""
        own = self.of_unit[message[0]]
        owed = bool(own.ledger)
        if self._for_all:
            self._medium.later(self.advance)
        if (turn := own.hear(message, now, via)) or owed:
            return turn
        asking = [arbiter for arbiter in self.arbiters if arbiter.ledger]
        return asking[0].hear(message, now, via) if len(asking) == 1 else None

    def awaiting_reply(self, unit: int, now: float) -> Request | None:
        """The request of ours that a message from `unit` would most likely be meant for."""
        own = self.of_unit[unit]
        turns = own.ledger or [turn for arbiter in self.arbiters for turn in arbiter.ledger]
        return next((turn.request for turn in reversed(turns) if turn.live and now < turn.until), None)

    def port_returned(self, now: float) -> None:
        for arbiter in self.arbiters:
            arbiter.port_returned(now)

    @property
    def is_waited_for(self) -> bool:
        return bool(self._for_all) or any(arbiter.waiting for arbiter in self.arbiters)

    def advance(self, now: float) -> None:
        """Do what is due on every line."""
        while True:
            for arbiter in self.arbiters:
                arbiter.advance(now)
            if not (self._for_all and self._send_to_all(now)):
                return

    def _send_to_all(self, now: float) -> bool:
        """Send or refuse the oldest request to unit 0. False if it must wait."""
        request = self._for_all[0]
        expires_at = request.arrived_at + request.path.turns.max_age
        ready_at = max(arbiter.ready_at(request, now) for arbiter in self.arbiters)
        waiting = (other for arbiter in self.arbiters for other in arbiter.waiting.heads())
        if now <= expires_at and (ready_at > now or any(map(self._goes_first, waiting))):
            self._medium.wake(
                min(ready_at if ready_at > now else math.inf, math.nextafter(expires_at, math.inf))
            )
            return False
        self._for_all.popleft()
        self._set_gates()
        if now > expires_at:
            request.master.fail(request, failures.EXPIRED, now)
            return True
        self._last_for_all_at = now
        first, *others = self.arbiters
        first.start(request, now, alone=False)
        until = request.turn.until if request.turn else now + request.path.broadcast_time(request.message)
        for arbiter in others:
            arbiter.rest(until, request.path)
        return True

    def _goes_first(self, request: Request) -> bool:
        """Whether a request may pass the oldest one to unit 0.

        It may if its own master sent it earlier, or if it has already waited for another such.
        """
        head = self._for_all[0]
        if request.master is head.master:
            return request is head or request.master.sent_before(request, head)
        return request.arrived_at <= self._last_for_all_at

    def _set_gates(self) -> None:
        for arbiter in self.arbiters:
            arbiter.admits = self._goes_first if self._for_all else None

    def rest(self, until: float) -> None:
        """Leave every line alone until then."""
        for arbiter in self.arbiters:
            arbiter.rest(until, path=None)

    def hand_over(self, now: float) -> Handover:
        heard_until = now if self._medium.reachable else self._medium.down_since
        has_rival = any(heard_until < arbiter.rivals.known_until for arbiter in self.arbiters)
        owed_until = max(arbiter.safe_at for arbiter in self.arbiters)
        return Handover(owed_until, now + rivals.MEMORY if has_rival else -math.inf)

    def take_over(self, handover: Handover) -> None:
        self.rest(handover.owed_until)
        for arbiter in self.arbiters:
            arbiter.rivals.known_until = max(arbiter.rivals.known_until, handover.rival_until)

    @property
    def requests(self) -> list[Request]:
        """All that are out or waiting."""
        out = [
            turn.request for arbiter in self.arbiters for turn in arbiter.ledger if turn.live and turn.request
        ]
        return [
            *out,
            *self._for_all,
            *(request for arbiter in self.arbiters for request in arbiter.waiting.requests()),
        ]
