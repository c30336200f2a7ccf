"""A request on its way from a master to the slaves, and its turn."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgcan.modes.modbus.masters import Master
    from sgcan.modes.modbus.medium import Medium
    from sgcan.modes.modbus.paths import Path


@dataclass(slots=True, eq=False)
class Request:
    """A master's request, from its arrival until it is answered, refused or given up."""

    master: "Master"
    path: "Path"
    asked: bytes  # As the master sent it.
    message: bytes  # As it goes to the slave.
    arrived_at: float
    burst: float  # The same for requests that arrived together.
    # Its turn on the medium where we heard it, whose slaves may answer it too.
    origin: "Turn | None" = None
    trail: "tuple[Medium, ...]" = ()  # The ports that it came by before, through other routes of ours.
    not_before: float = 0.0
    is_broadcast: bool = False
    muted: bool = False  # Its master gets no reply to this one: it is a broadcast's second copy.
    maybe_reply: bool = False  # It may be the reply to the request before it, so silence is no timeout.
    maybe_answered: bool = False  # Something that did not fit it has been passed to its master.
    turn: "Turn | None" = None  # Its latest, once it has been sent.
    tries: int = 0
    overtaken_at: float | None = None  # When others first went ahead, since its unit still owed a reply.
    withheld: frozenset[bytes] = frozenset()  # Replies that could have been to an earlier request.
    out_of_step: bool = False  # A reply was withheld from it, or it waited for a request that is so.
    is_repeat: bool = False  # Its master asked the same before, so equal replies may be to that.
    garbled: bool = False  # Something came that was no good frame, so the slave is not dead.
    overlapped: bool = False  # Another master asked the same unit meanwhile.


@dataclass(slots=True, eq=False)
class Turn:
    """A request that is out, and whose reply may still come."""

    message: bytes
    request: Request | None  # None if it was overheard from a master that is not ours.
    sent_at: float
    until: float  # No reply is expected after this.
    holds_until: float  # Nothing else is sent before this, to any unit.
    live: bool = False  # A master of ours still wants the reply.
    # As on the box, the reply is passed on even if it could be to an earlier request of the same master.
    unguarded: bool = False
    vague: bool = False  # It was overheard, and has a vendor's function, so it may be no request at all.
    # Set if a reply has come that could have been to this turn or to an earlier one. The doubt passes from
    # each turn to the next that looks like it, and this is when it began.
    in_doubt_since: float | None = None
    copies: list[Request] = field(default_factory=list)  # What our routes made of it, for other ports.
    queued_until: float = 0.0  # When an earlier request was last answered.

    @property
    def started_at(self) -> float:
        """From when its slave's time counts."""
        return max(self.sent_at, self.queued_until)

    def start_again(self, now: float) -> None:
        """Give the slave its whole time from now on, since it was busy with an earlier request till now."""
        self.until += now - self.started_at
        self.queued_until = now
