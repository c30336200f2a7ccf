"""Finds out whether a line returns what is sent on it, as many two-wire RS-485 adapters do, and removes that.

Most messages show the truth, since their reply must differ from them. A single write's reply does not, and
a master may send a write again that we have just confirmed. Until the truth is known, such a copy is doubted.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import LogWarning
from sgcan.wire.modbus import rtu, shapes
from sgcan.wire.modbus.framer import is_glitch

_MOST_SENT = 64
_SILENCES = 3  # Missing echoes in a row. A single one may mean that the port did not send.
_FOUND = (
    "the adapter seems to return what it sends, so that echo is removed; `echo = true` says so in advance"
)
_DOUBTED = "dropped a write that may be the echo of its confirmation; if there is no echo, set `echo = false`"

Found = bytes | Drop | LogWarning


class Probe(bytes):
    """A read to be sent, only to see whether it comes back."""


@dataclass(slots=True)
class _Sent:
    message: bytes
    at: float
    echoed_by: float
    timeout: float  # Of a request. 0 for a message that awaits no reply.
    is_overdue: bool = False  # Its silence has been counted.


class EchoWatch:
    """Is told all that is sent, and sifts all that is heard. `latency` is how late an echo can be."""

    def __init__(self, byte_time: float, latency: float) -> None:
        self._byte_time, self._latency = byte_time, latency
        self.sent: deque[_Sent] = deque(maxlen=_MOST_SENT)  # Those whose echo may be yet to come.
        self._probed_at = -math.inf
        self._probe: bytes | None = None  # The latest, until its reply has come.
        self._has_echoed = False  # Then one missing echo does not show that there is none now.
        self._warned: set[str] = set()
        self.forget()

    def forget(self) -> None:
        """Start afresh, since the adapter may be another."""
        self.echoes: bool | None = None
        # A confirmation's echo may outlast a short outage. If it does not come, that proves nothing.
        self._keep(lambda sent: not sent.timeout)
        self._noise = rtu.MIN_FRAME  # Bytes since our latest message, which may be its garbled echo.
        self._silences = 0
        self._doubted: _Sent | None = None  # A request whose one copy is held back.
        self._copied_at = 0.0  # When that copy came.
        self._patience = 0.25  # The part of a request's timeout for which a second frame is awaited.
        self._doubt_ends_at = math.inf
        self.busy_until = 0.0  # No request should leave or time out before.

    def _keep(self, is_kept: Callable[[_Sent], bool]) -> None:
        self.sent = deque(filter(is_kept, self.sent), _MOST_SENT)

    def take_over_from(self, old: "EchoWatch") -> None:
        """Called when a reload has opened the line anew."""
        self.sent, self._probe, self._probed_at = old.sent, old._probe, old._probed_at
        self._has_echoed, self._warned = old._has_echoed, old._warned
        self.forget()

    @property
    def is_done(self) -> bool:
        """Whether there is no echo, and nothing else to sift out."""
        return self.echoes is False and not self._probe

    def note_sent(self, message: bytes, now: float, timeout: float = 0.0) -> list[Drop]:
        """Call this for each message that goes out. Only a request that awaits a reply has a `timeout`."""
        if self._doubted:  # Its master has less patience than we.
            self._patience /= 2
        drops = self._give_up()
        if self.echoes is None:  # The copy of a repeated request must not pass for that of an old try.
            self._keep(lambda sent: not sent.timeout or now < sent.echoed_by)
        if self.echoes is not False:
            self._expect(message, now, timeout)
        return drops

    def _expect(self, message: bytes, now: float, timeout: float) -> None:
        begins_at = max(now, self.sent[-1].echoed_by - self._latency) if self.sent else now
        echoed_by = begins_at + (len(message) + 6) * self._byte_time + self._latency  # With the CRC and t3.5.
        self.sent.append(_Sent(message, now, echoed_by, timeout))
        self._noise = 0

    def take_probe(self, request: bytes, forgotten_before: float) -> bytes | None:
        """Call this before a request goes out. Returns an unanswered probe whose reply could pass for its."""
        probe = self._probe
        if not probe or probe[:2] != request[:2]:
            return None
        self._probe = None
        return probe if self._probed_at > forgotten_before else None

    def note_noise(self, count: int) -> None:
        self._noise += count

    def sift(self, found: Sequence[Found], now: float) -> list[Found]:
        """All that was found, less the echoes and the replies to probes."""
        passed: list[Found] = []
        for item in found:
            if isinstance(item, bytes):
                passed += self._hear(item, now)
            else:
                passed.append(item)
                if isinstance(item, Drop) and item.reason is not Reason.STRAY_BYTES:
                    self._noise += item.count if is_glitch(item.data) else rtu.MIN_FRAME
        return passed

    def _hear(self, message: bytes, now: float) -> list[Found]:
        for at, sent in enumerate(self.sent):
            if sent.message == message:
                for _ in range(at + 1):
                    self.sent.popleft()
                return self._hear_copy(sent, message, now)
        if self._doubted and rtu.answers(self._doubted.message, message):
            # It is the reply. But a slave may have answered twice, so the next write is doubted too.
            was_prompt, self._doubted = self._copied_at <= self._doubted.echoed_by, None
            self._free_if_settled()
            return [*self._warn(_FOUND if was_prompt else ""), message]
        passed: list[Found] = []
        latest = self.sent[-1] if self.sent else None
        # An echo comes before any answer. And a master that awaits a reply says nothing before it.
        if latest and (rtu.answers(latest.message, message) if latest.timeout else latest.message[0]):
            passed = self._learn_no_echo()
        if self._probe and rtu.answers(self._probe, message):
            self._probe = None
            self._free_if_settled()
            return passed
        return [*passed, message]

    def _hear_copy(self, sent: _Sent, message: bytes, now: float) -> list[Found]:
        self._silences = 0
        if self.echoes:
            return []
        if shapes.is_only_reply(message) or message == self._probe:
            return self._learn_echo()
        if not rtu.answers(message, message):  # If it is late, it may be a second master's.
            return self._learn_echo() if now <= sent.echoed_by else [message]
        if not sent.timeout:
            return [Drop(Reason.POSSIBLE_ECHO, data=message), *self._warn(_DOUBTED if message[0] else "")]
        self._copied_at = now
        self.sent.clear()  # Earlier tries had no echo, or this copy would have been theirs.
        self._doubted = replace(sent, message=message)  # As it was heard, with any transaction ID.
        self._wait(sent, sent.at)
        return []

    def _wait(self, request: _Sent, since: float) -> None:
        """Give a slave time to answer, so that a probe or the next request is unlikely to run into that."""
        wire_time = rtu.wire_bytes(request.message) * self._byte_time
        self._doubt_ends_at = since + wire_time + self._patience * request.timeout
        self.busy_until = since + wire_time + request.timeout + 2 * self._latency

    def _free_if_settled(self) -> None:
        """The line is busy while a copy is held back, or a probe may still be answered."""
        if not (self._doubted or self._probe):
            self.busy_until = 0.0

    def _learn_echo(self) -> list[Found]:
        self.echoes, self._has_echoed, self._doubted = True, True, None
        self._free_if_settled()
        return self._warn(_FOUND)

    def _learn_no_echo(self) -> list[Found]:
        """Returns the copy that was held back, which must then be the slave's reply."""
        if self._noise >= rtu.MIN_FRAME:
            return []
        if self._has_echoed and not self._doubted and self._silences < _SILENCES:
            self._silences, self._noise = self._silences + 1, rtu.MIN_FRAME
            return []
        doubted, self._doubted, self.echoes, self._has_echoed = self._doubted, None, False, False
        self.sent.clear()
        return [doubted.message] if doubted else []

    def _warn(self, text: str) -> list[Found]:
        is_new = text and text not in self._warned
        self._warned.add(text)
        return [LogWarning(text)] if is_new else []

    def _give_up(self) -> list[Drop]:
        doubted, self._doubted = self._doubted, None
        return [Drop(Reason.POSSIBLE_ECHO, data=doubted.message)] if doubted else []

    @property
    def deadline(self) -> float:
        """When to call `tick`. Only that takes a silence for one, since input may just be read late."""
        if self.echoes is not None:
            return math.inf
        if self._doubted:
            return self._doubt_ends_at
        return min((sent.echoed_by for sent in self._replies_due()), default=math.inf)

    def _replies_due(self) -> list[_Sent]:
        return [sent for sent in self.sent if not (sent.timeout or sent.is_overdue)]

    def tick(self, now: float) -> Sequence[Found]:
        if now < self.deadline:
            return []
        if not (doubted := self._doubted):
            overdue = self._replies_due()[0]
            overdue.is_overdue = True
            if not shapes.is_only_reply(overdue.message):  # From now on, a copy is a master's request.
                self.sent.remove(overdue)
            self._silences = self._silences + 1 if self._noise < rtu.MIN_FRAME else 0
            return self._learn_no_echo() if self._silences >= _SILENCES else []
        if self.sent:  # The probe has not come back.
            return self._learn_no_echo() or self._give_up()
        self._probe, self._probed_at = _probe_for(doubted.message), now
        self._expect(self._probe, now, doubted.timeout)
        self._wait(doubted, now)
        # If the copy was an echo, the probe's will be about as late.
        as_late = now + min(1.25 * (self._copied_at - doubted.at), doubted.timeout)
        self._doubt_ends_at = max(self._doubt_ends_at, self.sent[-1].echoed_by, as_late)
        self.busy_until = max(self.busy_until, self._doubt_ends_at + self._latency)
        return [Probe(self._probe)]


def _probe_for(request: bytes) -> bytes:
    """A read of the address that a single write names. For any other function, Report Server ID."""
    if request[1] not in rtu.SINGLE_WRITES or len(request) < 4:
        return bytes((request[0], 17))
    return bytes((request[0], 1 if request[1] == 5 else 3)) + request[2:4] + b"\0\1"
