"""What an arbiter knows of one unit: what it owes, whether it is silent or slow, and who else polls it."""

import math
from collections import deque
from collections.abc import Callable

from sgcan.contract.events import Event, LogWarning, UnitSilence
from sgcan.modes.modbus.pending import MAX_PENDING, Pending
from sgcan.modes.modbus.request import Request
from sgcan.modes.modbus.route import ModbusRoute
from sgcan.wire.modbus.echo_watch import EchoWatch

Tell = Callable[[Event, ModbusRoute | None], None]  # An event, and the route that it concerns.

SECOND_MASTER = "is asked by a second master too; bring that master in through a route of this gateway"
DID_NOT_FIT = "was asked, and a frame came that does not fit; if it is its reply, set strict_replies = false"
WRITES_WAIT = "may still answer earlier writes, so new ones are refused for a while; any read of it ends that"
_SLOW = "took up to {took:.1f} s to answer; raise timeout_ms, and the master's own timeout, unless it was off"
_WARN_AGAIN_S = 60.0


class Unit:
    def __init__(self, number: int, units: "Units") -> None:
        self.number, self._units, self.pending = number, units, Pending()
        self.latest: Request | None = None  # Of ours.
        self.busy_until = 0.0  # Until then, it may be working on that request.
        self.timed_out_at = -math.inf  # If it has been silent since.
        self.silent_since: float | None = None  # When it was sent the first request that it has not answered.
        self.missed_at: float | None = None  # Its latest timeout.
        # When requests were sent, less one for each reply. Unlike `pending`, no silence empties it.
        self.unanswered: deque[float] = deque(maxlen=MAX_PENDING)
        self.written_at = -math.inf  # When the latest write that it was sent had arrived.
        self.usual_time = 0.0  # That of its latest reply that was in step.
        self.is_behind = False  # Nobody got its latest reply.
        self.took = 0.0  # How long the first such reply can have taken, since it last owed none.
        self.overheard_at = self.second_master_until = -math.inf
        self._silence_is_told = False
        self._warned_at: dict[str, float] = {}

    def tell(self, event: Event) -> None:
        self._units.tell(event, getattr(self.latest, "route", None))

    def note_reply(self) -> None:
        if self.unanswered:
            self.unanswered.popleft()

    def may_be_behind_by(self, now: float, forget: float) -> int:
        """How many replies it may still owe, even if a silence has let the arbiter take them for lost."""
        while self.unanswered and now > self.unanswered[0] + forget:
            self.unanswered.popleft()
        return len(self.unanswered)

    def missed(self, request: Request, now: float) -> None:
        """Note that a request had no reply. A single one may have been lost, and is not worth telling."""
        self.missed_at = now
        if self.silent_since is None:
            self.silent_since = request.sent_at
        elif not self._silence_is_told and now - self.silent_since > request.rules.timeout:
            self._silence_is_told = True
            self.tell(UnitSilence(self.number, self.silent_since))
        if self.is_behind and now - self.pending.replied_at > request.rules.timeout:
            self.was_late(now)  # Had a frame only been lost, it would have answered since.

    def replied(self, now: float) -> None:
        if self._silence_is_told and self.silent_since is not None:
            self.tell(UnitSilence(self.number, self.silent_since, until=now))
        self.silent_since, self._silence_is_told, self.timed_out_at = None, False, -math.inf

    def was_late(self, now: float) -> None:
        """Called once it is clear that a reply came late, and not just that a frame was lost."""
        if self.latest and self.took > self.latest.rules.timeout:
            self.warn(_SLOW, now)

    def warn(self, text: str, now: float) -> None:
        if now - self._warned_at.get(text, -math.inf) >= _WARN_AGAIN_S:
            self._warned_at[text] = now
            self.tell(LogWarning(f"unit {self.number} {text.format(took=self.took)}"))


class Units(dict[int, Unit]):
    """The units of one port, by number. They outlive it, so that a reload cannot forget what they owe."""

    tell: Tell  # Set by the arbiter that has them now.
    echo_watch: EchoWatch | None = None  # Of their line, which may still return what was sent on it.

    def __missing__(self, number: int) -> Unit:
        return self.setdefault(number, Unit(number, self))
