"""The ways in which a request can go without a slave's reply: how each is counted, and told to the master."""

from typing import NamedTuple

from sgcan.contract.drops import Reason
from sgcan.wire.modbus import rtu


class Failure(NamedTuple):
    """Why a request gets no reply from a slave."""

    result: str | None = None  # Counted for its unit.
    reason: Reason | None = None  # Counted as a drop, if it was never sent.
    exception: int | None = None  # For a master that can be told.


TIMEOUT = Failure("timeout", exception=rtu.NO_RESPONSE)
GARBLED = Failure("bad-crc", exception=rtu.NO_RESPONSE)
OVERLAP = Failure("overlap", exception=rtu.NO_RESPONSE)
DEAD_UNIT = Failure("skipped", Reason.DEAD_UNIT, rtu.NO_RESPONSE)
PORT_DOWN = Failure("port-down", Reason.PORT_DOWN, rtu.PATH_UNAVAILABLE)
EXPIRED = Failure("expired", Reason.EXPIRED, rtu.PATH_UNAVAILABLE)
QUEUE_FULL = Failure("expired", Reason.QUEUE_FULL, rtu.PATH_UNAVAILABLE)
NO_ROUTE = Failure(reason=Reason.NO_ROUTE, exception=rtu.PATH_UNAVAILABLE)
READ_ONLY = Failure(reason=Reason.READ_ONLY, exception=rtu.ILLEGAL_FUNCTION)
WRONG_LENGTH = Failure(reason=Reason.BAD_LENGTH, exception=rtu.ILLEGAL_VALUE)
GIVEN_UP = Failure("given-up", Reason.GIVEN_UP)
CLIENT_LEFT = Failure(reason=Reason.CLIENT_LEFT)
ANSWERED_ELSEWHERE = Failure()
