"""A request as the arbiter sees it: the rules under which it is asked, and the ways in which it can end."""

import math
from typing import NamedTuple

from sgcan.contract.drops import Reason
from sgcan.contract.events import Peer
from sgcan.profile.transactions import Rules
from sgcan.wire.modbus import rtu


class Failure(NamedTuple):
    """Why a request gets no reply from a slave."""

    result: str | None = None  # Counted for its unit.
    reason: Reason | None = None  # Counted as a drop, if it was never sent.
    exception: int | None = None  # For a master that can be told.


TIMEOUT = Failure("timeout", exception=rtu.NO_RESPONSE)
GARBLED = Failure("bad-crc", exception=rtu.NO_RESPONSE)
AMBIGUOUS = Failure("ambiguous", exception=rtu.NO_RESPONSE)
OVERLAP = Failure("overlap", exception=rtu.NO_RESPONSE)
DEAD_UNIT = Failure("skipped", Reason.DEAD_UNIT, rtu.NO_RESPONSE)
SECOND_MASTER = Failure("other-master", Reason.OTHER_MASTER, rtu.PATH_UNAVAILABLE)
PORT_DOWN = Failure("port-down", Reason.PORT_DOWN, rtu.PATH_UNAVAILABLE)
EXPIRED = Failure("expired", Reason.EXPIRED, rtu.PATH_UNAVAILABLE)
QUEUE_FULL = Failure("expired", Reason.QUEUE_FULL, rtu.PATH_UNAVAILABLE)
NO_ROUTE = Failure(reason=Reason.NO_ROUTE, exception=rtu.PATH_UNAVAILABLE)
READ_ONLY = Failure(reason=Reason.READ_ONLY, exception=rtu.ILLEGAL_FUNCTION)
WRONG_LENGTH = Failure(reason=Reason.BAD_LENGTH, exception=rtu.ILLEGAL_VALUE)
GIVEN_UP = Failure("given-up", Reason.GIVEN_UP)
CLIENT_LEFT = Failure(reason=Reason.CLIENT_LEFT)
NOT_COUNTED = Failure()  # No reply was due, for all that is known.
ANSWERED_ELSEWHERE = Failure()  # It was forwarded to a line that does not have its unit.


class Asker:
    """Whoever makes requests. The arbiter serves them in rotation."""

    served_at = -math.inf  # When its latest transaction ended.
    has_transaction_ids = False  # Then it can use a reply however late that is.
    hung_up = False
    peer: Peer = None  # Which of its port's clients it is.


class Request:
    """One request, from its arrival until it ends. A subclass says how it is sent and who is answered."""

    is_broadcast = False
    tries = 0  # How often it has been sent.
    sent_at = times_out_at = math.inf  # Of its latest try.
    retries_used = 0
    repeat_at = math.inf  # Of a read whose reply was ambiguous.
    failure = TIMEOUT  # What it ends in if its time runs out.

    def __init__(self, master: Asker, rules: Rules, message: bytes, arrived_at: float) -> None:
        self.master, self.rules, self.message, self.arrived_at = master, rules, message, arrived_at
        self.unit, self.is_read = message[0], rtu.only_reads(message)
        self.expires_at, self.repeats_until = arrived_at + rules.max_age, arrived_at + rules.forget
        # The reply to the very same request will do, if that was sent since then. A read must be fresh.
        self.fresh_since = arrived_at - rules.max_age if self.is_read else -math.inf

    def send(self, expires_at: float, now: float) -> int | None:
        """Put it on the wire, unless that takes until `expires_at`. Returns its transaction ID, if any."""
        raise NotImplementedError

    def answer(self, reply: bytes | None, now: float, arrived_at: float) -> None:
        """End it with the slave's reply. A broadcast ends with None, once it is sent."""
        raise NotImplementedError

    def fail(self, failure: Failure, now: float) -> None:
        """End it without a reply."""
        raise NotImplementedError
