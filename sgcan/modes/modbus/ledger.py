"""Keeps the requests whose replies may still come, and says which of them a message could answer.

An RTU reply names its unit, its function and its size, but not its request. The ledger rests on two
things: a unit answers in the order asked, and within the timeout plus the quiet time or not at all.
A busy slave may queue requests, so that time runs from the latest reply to an earlier one.
"""

from collections import defaultdict, deque
from statistics import median_high

from sgcan.modes.modbus.request import Request, Turn
from sgcan.wire.modbus import rtu, shapes

MAX_TURNS = 64
_SLACK = 0.02  # For the jitter of an adapter and of our own loop.
_RIVAL_DOUBT = 3.0  # Seconds for which one doubtful reply to another master may lead to the next.


class Ledger(list[Turn]):
    """Open turns, oldest first."""

    def __init__(self) -> None:
        super().__init__()
        # By unit, its times for the latest settled replies with no doubt.
        self._took: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=5))
        self._reply, self._reply_at = b"", 0.0  # The latest that was settled.

    def expire(self, now: float) -> list[Turn]:
        """Take out the turns whose time is over and that nobody waits for, and return them."""
        over = [turn for turn in self if turn.until <= now and not turn.live]
        for turn in over:
            self.remove(turn)
        return over

    def candidates(self, message: bytes, exact_echo: bool) -> list[Turn]:
        """The turns that `message` could answer, oldest first.

        Only if it fits none, the rules are bent for those that allow it. With `exact_echo`, the reply to
        a single write must repeat its value, or it is taken for another master's write to that address.
        """
        found = [turn for turn in self if _fits(turn, message)]
        if message[1] in rtu.SINGLE_WRITES:
            exact = [turn for turn in found if turn.message == message]
            found = exact if exact or exact_echo else found
            if exact_echo and not found:
                return [turn for turn in self if turn.message[1:] == message[1:] and _bends_to(turn, message)]
        if found:
            return found
        bent = [turn for turn in self if _bends_to(turn, message)]
        # The latest reply may have come twice. Only a request made since then can have had the same.
        return [turn for turn in bent if message != self._reply or turn.sent_at >= self._reply_at]

    def settle(self, reply: bytes, candidates: list[Turn], now: float, quiet: float) -> None:
        """Book a reply that fits `candidates`: one reply fewer can come.

        The oldest is closed either way. If the reply was to a later one, the oldest has been passed over.
        """
        self._reply, self._reply_at = reply, now
        oldest, *others = candidates
        asker, place = _asker(oldest), self.index(oldest)
        for at, turn in enumerate(self):
            if at > place or _may_have_crossed(turn, oldest, quiet):
                turn.start_again(now)
        unit, took_at_most = oldest.message[0], now - oldest.started_at
        if not (others or oldest.in_doubt_since):
            self._took[unit].append(took_at_most)
        maybe_repeat = not oldest.request and reply == oldest.message  # Then the unit has not spoken.
        passed_over = [
            turn
            for turn in ([] if maybe_repeat else self[:place])
            if turn.message[0] == unit and _asker(turn) is asker and not turn.live
        ]
        for turn in (*passed_over, oldest):
            self.remove(turn)
        since = oldest.in_doubt_since or now
        for turn in others:
            if _asker(turn) is not asker:  # Their order on the wire may have been the other way round.
                turn.until = max(turn.until, oldest.until)
            elif not turn.request and now - since > _RIVAL_DOUBT:
                # We cannot make a rival pause, so one lost frame would keep its unit from us for ever.
                # If the unit does owe a second reply, it is working on that now.
                usual = median_high(self._took[unit] or [0.0])
                took = max(now - turn.sent_at, min(usual, took_at_most))
                turn.until = min(turn.until, now + took + quiet)
                turn.holds_until = min(turn.holds_until, turn.until)
            turn.in_doubt_since = since

    def was_in_step(self, request: Request, now: float) -> None:
        """Note that a read that was asked again got the same reply each time.

        Then all of them were its own, unless the read before it has the same values. For that case,
        one more reply is awaited, for twice as long as this one took.
        """
        copies = [turn for turn in self if turn.request is request]
        for turn in copies:
            took = now - copies[-1].sent_at
            turn.until = min(turn.until, now + len(copies) * 2 * took + _SLACK)
            turn.holds_until = min(turn.holds_until, turn.until)

    def in_step_at(self, request: bytes) -> float:
        """When a master that is alone may ask this, so that it does not stay out of step for ever.

        Asking each read twice instead would double the load on a slave that may be slow already.
        A request whose reply has another size need not wait, and that reply ends the doubt.
        """
        waits = [
            turn.until
            for turn in self
            if turn.request
            and turn.request.out_of_step
            and turn.message[:2] == request[:2]
            and turn.message != request
            and rtu.wire_bytes(turn.message) == rtu.wire_bytes(request)
        ]
        return max(waits, default=0.0)


def _asker(turn: Turn) -> object:
    return turn.request.path if turn.request else None


def _may_have_crossed(ours: Turn, theirs: Turn, quiet: float) -> bool:
    """Whether a request that we overheard just after sending ours may have reached the same unit first.

    A single write may be older than it seems: its repeat passes for its reply, and its reply for a request.
    """
    margin = ours.until - ours.started_at if theirs.message[1] in shapes.ECHOED else quiet + _SLACK
    close = theirs.sent_at - ours.sent_at < margin
    return bool(ours.request) and not theirs.request and close and ours.message[0] == theirs.message[0]


def _fits(turn: Turn, message: bytes) -> bool:
    if message == turn.message and turn.request and not turn.request.path.strict:
        return message[1] in shapes.ECHOED
    return rtu.answers(turn.message, message)


def _bends_to(turn: Turn, message: bytes) -> bool:
    """Whether a message that does not fit a turn's request is taken for its reply all the same."""
    request = turn.message
    if turn.request and not turn.request.path.strict:
        return shapes.is_nonstandard_reply(request, message)
    if turn.request and not turn.request.path.box:
        return False
    # The master is not ours to judge for, so all that matters is whether the slave has spoken.
    if message[1] & ~rtu.EXCEPTION != request[1]:
        return False
    if shapes.is_surely_request(message):
        return bool(turn.request) and message[1] in shapes.ECHOED and message[1:] == request[1:]
    return request[0] in (0, message[0])
