"""What an arbiter knows of masters on its line that are not ours, and which it can only overhear."""

import math

from sgcan.modes.modbus.ledger import Ledger
from sgcan.modes.modbus.paths import TurnSettings
from sgcan.modes.modbus.request import Turn
from sgcan.wire.modbus import rtu, shapes

MEMORY = 60.0  # For how long such a master is reckoned with after its last request.
_LEAST_ROOM, _MOST_ROOM = 0.005, 0.025  # The time that it is left to start after a turn of ours.


class Rivals:
    def __init__(self) -> None:
        self.known_until = -math.inf
        self.silent: set[int] = set()  # Units that left the latest overheard request unanswered.
        # Our latest single write that was confirmed with another value, that confirmation, and when it came.
        self.suspect: tuple[Turn, bytes, float] | None = None

    def book(self, request: bytes, now: float, ledger: Ledger, turns: TurnSettings) -> Turn:
        """Give a turn to an overheard request."""
        until = now + turns.timeout + turns.quiet + rtu.wire_bytes(request) * turns.byte_time
        turn = Turn(request, None, now, until, holds_until=now, vague=not shapes.has_known_function(request))
        if not turn.vague:
            self.known_until = now + MEMORY
            for old in ledger:
                if not old.request:  # Its master has moved on.
                    old.holds_until = min(old.holds_until, now)
                    if not (old.in_doubt_since or old.vague):
                        self.silent.add(old.message[0])
                elif old.live and old.message[0] == request[0]:
                    old.request.overlapped = True
            # A master that keeps polling a dead unit would otherwise leave no room for ours.
            turn.holds_until = min(until, now + turns.quiet) if request[0] in self.silent else until
        ledger.append(turn)
        return turn

    def book_suspect(self, message: bytes, now: float, ledger: Ledger, turns: TurnSettings) -> bool:
        """Book the suspect confirmation as a request, if a message that answers no turn shows a rival.

        The unit then still owes a reply to both writes, ahead of all that was asked since.
        """
        if not (self.suspect and shapes.is_surely_request(message)):
            return False
        (ours, theirs, heard_at), self.suspect = self.suspect, None
        if now >= ours.until:
            return False
        asked_since, ledger[:] = ledger[:], [ours]
        self.book(theirs, heard_at, ledger, turns)
        ledger.extend(asked_since)
        return True

    def room_until(self, now: float) -> float:
        """The end of a pause in which another master can start. Its length is drawn from the clock's
        microseconds, so that two gateways do not start together again and again.
        """
        if now >= self.known_until:
            return 0.0
        return now + _LEAST_ROOM + (_MOST_ROOM - _LEAST_ROOM) * (now * 1e5 % 1)
