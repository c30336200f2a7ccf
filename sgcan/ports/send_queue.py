"""The queue in which a port's output waits. It knows nothing of what the messages mean.

- It is bounded, and says when it is long, so that senders can be slowed.
- While a port is only slow, ordinary messages wait for as long as it takes.
- A port is stalled when it has taken nothing for `max_age_ms`. While it is stalled or down, they expire
  whole, by age, unless `expires` is off. A stall also purges the backlog in the kernel or driver.
- A stalled port waits for room if its peer is known to be there, and only has none. Then nothing is purged,
  senders stay paused, and ordinary messages expire only if the queue fills even so.
- A port whose peer holds it by flow control is only slow, unless it has a message with a `max_age`.
- A message with a `max_age` of its own goes ahead of the ordinary ones. It expires even on a healthy port,
  and is dropped when the port goes down.
- While a port is stalled or down, a message replaces the waiting ones with the same `replace_key`.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import Protocol

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import Send
from sgcan.contract.traits import PortTraits
from sgcan.profile.ports import PortSettings
from sgcan.system.flow import Flow
from sgcan.system.timers import AT_ONCE, PreciseTimer, Timer
from sgcan.wire.can.frame import RECORD_SIZE

_DRIVER_BUFFER = 4096  # A tty takes this much at once, and then seems to stand still while it sends.
_JOIN_UP_TO = 4096
_LONGEST_CHECK_S = 1.0


class Sink(Protocol):
    """What a send queue writes to: a descriptor, a connection or a thread."""

    def write(self, data: bytes) -> int:
        """Take what fits and say how much that was. If not all, call `SendQueue.drain` once there is room."""

    def backlog(self) -> int:
        """How much of what was taken has yet to leave, as far as can be told."""

    def purge(self) -> bool:
        """Discard that backlog if possible, and say whether the queue is to count it as dropped."""


class Owner(Protocol):
    """The port, which counts what its queue writes and drops."""

    def wrote(self, data: bytes, count: int) -> None: ...
    def drop(self, drop: Drop) -> None: ...


@dataclass(slots=True, eq=False)
class _Entry:
    data: bytes
    count: int
    queued_at: float
    max_age: float
    gap: float
    not_before: float
    replace_key: bytes | None
    started: bool = False  # Part of it has been written, and `data` is the rest.


class _Lane(deque[_Entry]):
    """Waiting messages, oldest first."""

    size = 0  # In bytes.


class SendQueue:
    """Writes messages to a sink, at once if it can, and keeps the silences between them on a line.

    It has two lanes, each bounded by `queue_bytes`: one for messages with a `max_age` of their own,
    which go first, and one for the ordinary ones.
    """

    def __init__(
        self, owner: Owner, settings: PortSettings, traits: PortTraits, on_change: Callable[[], None]
    ) -> None:
        """`on_change` is called when `congested`, `stalled` or `waits_for_room` changes."""
        self._owner, self._on_change = owner, on_change
        self._is_can = traits.kind == "can"
        self.char_time = traits.char_time if traits.kind == "line" else 0.0
        self._limit = settings.queue_bytes * RECORD_SIZE // 8 if self._is_can else settings.queue_bytes
        self._max_age = settings.max_age_ms / 1000
        self._check_every = min(self._max_age / 8, _LONGEST_CHECK_S)
        self.may_join = traits.kind != "packet"  # Whether waiting messages may be written as one.
        self.expires = True  # Whether ordinary messages expire while the port is stalled or down.
        self.backlog_is_exact = False  # Whether the sink's backlog shrinks byte by byte.
        self.congested = self.stalled = self.waits_for_room = False
        self.expires_at = math.inf  # Of the message that the sink is being given, if it has a `max_age`.
        self._sink: Sink | None = None
        self._flow: Callable[[], Flow] | None = None
        self._idle_sink: Sink | None = None  # The sink, while it is up, not stalled and nothing is queued.
        self._priority, self._ordinary = _Lane(), _Lane()
        self.last_received = 0.0  # When the line last had input. A message's gap follows that too.
        self._busy_until = 0.0  # When what was written will have left the wire.
        self._free_at = 0.0  # The end of the gap after that.
        self._written = 0  # Bytes that the sink has taken,
        self._left_system = 0  # and how many of those have left its backlog.
        self._progress_at = 0.0  # When that last grew.
        self._checked_at = 0.0  # When the stall timer last ran.
        self._no_room_at = -math.inf  # When the peer was last known to be there, with no room.
        self._watching = False  # Whether the stall timer runs,
        self._had_max_age = False  # and whether a message with its own has come since it began to.
        self._stall_timer, self._pace_timer = Timer(self._check_stall), PreciseTimer(self.drain)

    @property
    def waiting(self) -> int:
        """How many messages, or on CAN frames, are queued."""
        return sum(message.count for lane in (self._priority, self._ordinary) for message in lane)

    @property
    def has_unsent(self) -> bool:
        """Whether anything is queued, or in the sink's backlog."""
        return bool(self._priority or self._ordinary or (self._sink and self._sink.backlog()))

    @property
    def fill(self) -> float:
        """How full the fuller lane is, from 0 to 1."""
        return max(self._priority.size, self._ordinary.size) / self._limit

    @property
    def _stuck(self) -> bool:
        """Whether the port is down, or stalled for more than a lack of room."""
        return self._sink is None or (self.stalled and not self.waits_for_room)

    def is_stalled_beyond(self, pause: float) -> bool:
        """Whether it is stalled, and if for lack of room, for longer than `max_age_ms` plus this pause."""
        is_long = monotonic() > self._progress_at + self._max_age + pause
        return self.stalled and (is_long or not self.waits_for_room)

    def silent_for(self, gap: float) -> bool:
        """Whether nothing waits, and nothing of ours has been on the wire for `gap` seconds."""
        return not (self._priority or self._ordinary) and monotonic() >= self._busy_until + gap

    def attach(self, sink: Sink, flow: Callable[[], Flow] | None = None) -> None:
        """Start writing to `sink`, as the port has come up. `flow` tells how its backlog fares, if it can."""
        self._expire(monotonic(), stuck=True)
        self._sink, self._flow, self._no_room_at = sink, flow, -math.inf
        self.stalled = self.waits_for_room = False
        self._written = self._left_system = 0
        self._progress_at = monotonic()
        self.drain()

    def detach(self) -> None:
        """Stop writing, as the port has gone down. Ordinary messages stay until they expire."""
        self._sink = self._idle_sink = self._flow = None
        self._discard_started(Reason.PORT_DOWN)
        while self._priority:  # Their senders are about to be told that the port is down.
            self._discard(self._priority, Reason.PORT_DOWN)
        self._pace_timer.cancel()
        self._update_state()

    def close(self, reason: Reason = Reason.PORT_DOWN) -> None:
        """Drop all that waits, counted under `reason`."""
        self._discard_all(reason)
        self.detach()
        self._stall_timer.cancel()
        self._watching = False

    def put(self, out: Send, gap: float = 0.0) -> bool:
        """Write or queue a message. False if the queue is full.

        `gap` is the silence to keep around it. Only a line passes `out.gap` for that.
        """
        now, sink, data, taken = monotonic(), self._idle_sink, out.data, 0
        not_before = self.last_received + gap if gap else 0.0
        if out.max_age:
            self._had_max_age = True
        if sink and now >= self._free_at and (not gap or now >= max(not_before, self._busy_until + gap)):
            self.expires_at = now + out.max_age if out.max_age else math.inf
            taken = sink.write(data)
            if taken == len(data):
                self._wrote(data, out.count, now, gap)
                return True
        message = _Entry(
            data,
            count=out.count,
            queued_at=now,
            max_age=out.max_age or self._max_age,
            gap=gap,
            not_before=not_before,
            replace_key=out.replace_key,
        )
        if taken:
            self._wrote_part(message, taken, now)
        if out.max_age and sink and not self._sink:  # That write took the port down; see `detach`.
            self._count_drop(Reason.PORT_DOWN, message)
            return True
        lane = self._priority if out.max_age else self._ordinary
        if not self._enqueue(lane, message):
            return False
        waits_for_gap = sink and (gap or now < self._free_at)
        # The first message queued on a stalled port finds out whether it has recovered.
        probes_stalled_sink = self.stalled and not self.waits_for_room and len(lane) == 1
        if waits_for_gap or probes_stalled_sink:
            self.drain()
        else:
            self._update_state()
        return True

    def _enqueue(self, lane: _Lane, message: _Entry) -> bool:
        now, stuck = message.queued_at, self._sink is None or self.stalled
        if stuck and message.replace_key:
            self._discard_same_key(lane, message.replace_key)
        if lane.size >= self._limit:
            self._expire(now, stuck)
        if lane.size >= self._limit:
            self._count_drop(Reason.QUEUE_FULL, message)
            return False
        lane.size += len(message.data)
        may_join = self.may_join and lane is self._ordinary and not message.gap
        if may_join and lane and self._joinable(lane[-1], now):
            lane[-1].data += message.data
            lane[-1].count += message.count
        else:
            lane.append(message)
        self._start_watching(now)
        return True

    def _discard_same_key(self, lane: _Lane, key: bytes) -> None:
        replaced = [old for old in lane if old.replace_key == key and not old.started]
        for old in replaced:
            lane.remove(old)
            lane.size -= len(old.data)
            self._count_drop(Reason.EXPIRED, old)

    def _joinable(self, last: _Entry, now: float) -> bool:
        young = now - last.queued_at < self._max_age / 20
        return young and not last.gap and not last.started and len(last.data) < _JOIN_UP_TO

    def mark_line_free(self) -> None:
        """Stop waiting for wire time. For a pty whose program has answered, and so read it all."""
        self._busy_until = self._free_at = 0.0
        if self._priority or self._ordinary:
            self._pace_timer.set(AT_ONCE)

    def drain(self) -> None:
        """Write waiting messages until the sink is full, or the next must wait for its gap."""
        now = monotonic()
        blocked = False
        if self.stalled:
            backlog = self._check_progress(now)  # This may end the stall.
            blocked = self.stalled and backlog > 0
        self._expire(now, stuck=self.stalled and not self.waits_for_room)
        while (sink := self._sink) and not blocked and (lane := self._next_lane()):
            message = lane[0]
            if not message.started:
                due = max(self._free_at, message.not_before)
                if message.gap:
                    due = max(due, self._busy_until + message.gap)
                if now < due:
                    self._pace_timer.set(due)
                    break
            self.expires_at = message.queued_at + message.max_age if lane is self._priority else math.inf
            taken = sink.write(message.data)
            if not taken or not lane or lane[0] is not message:  # Or the port failed meanwhile.
                break
            lane.size -= taken
            if self.stalled:  # Being taken is not yet progress, so count the stall from when it was queued.
                self._progress_at = min(self._progress_at, message.queued_at)
            if taken == len(message.data):
                lane.popleft()
                self._wrote(message.data, message.count, now, message.gap)
                self._expire(now, stuck=False)  # The next may have a shorter `max_age`.
            else:
                self._wrote_part(message, taken, now)
        self._update_state()

    def _next_lane(self) -> _Lane:
        """The priority lane, unless it is empty or would cut into a half-written run of bytes."""
        inside_a_message = self._ordinary and self._ordinary[0].started and not self._is_can
        return self._priority if self._priority and not inside_a_message else self._ordinary

    def _wrote_part(self, message: _Entry, taken: int, now: float) -> None:
        frames = taken // RECORD_SIZE if self._is_can else 0
        part, message.data = message.data[:taken], message.data[taken:]
        message.count -= frames
        message.started = True
        self._wrote(part, frames, now, gap=0.0)

    def _wrote(self, data: bytes, count: int, now: float, gap: float) -> None:
        self._written += len(data)
        if self.char_time:
            ends = max(self._busy_until, now) + len(data) * self.char_time
            self._busy_until = min(ends, now + _DRIVER_BUFFER * self.char_time)
        else:
            self._busy_until = now
        if gap:
            self._free_at = self._busy_until + gap
        if not self._watching:
            self._start_watching(now)
        self._owner.wrote(data, count)

    def _update_state(self) -> None:
        idle = not (self.stalled or self._priority or self._ordinary)
        self._idle_sink = self._sink if idle else None
        # Congestion begins at half the limit and ends at a quarter, so that it does not flap.
        threshold = self._limit // 4 if self.congested else self._limit // 2
        congested = self._ordinary.size > threshold and not self._stuck
        if congested != self.congested:
            self.congested = congested
            self._on_change()

    def _start_watching(self, now: float) -> None:
        if not self._watching:
            self._watching, self._progress_at = True, now
            self._stall_timer.set(now + self._check_every)

    def _check_progress(self, now: float) -> int:
        """Note whether any output has left the sink, and return how much it still holds."""
        backlog = self._sink.backlog() if self._sink else 0
        flow = self._flow() if self._flow else None
        if flow is Flow.NO_ROOM:
            self._no_room_at = now
        is_held = flow is Flow.HELD and not self._had_max_age  # Only a stall gets that out of the sink.
        if flow is Flow.MOVING or is_held or self._written - backlog > self._left_system:
            self._left_system, self._progress_at = max(self._written - backlog, self._left_system), now
            self._set_stalled(False)
        return backlog

    def _set_stalled(self, stalled: bool, waits_for_room: bool = False) -> None:
        if (stalled, waits_for_room) != (self.stalled, self.waits_for_room):
            was_stuck, self.stalled, self.waits_for_room = self._stuck, stalled, waits_for_room
            self._expire(monotonic(), stuck=was_stuck or self._stuck)  # On the way out too.
            self._on_change()

    def _check_stall(self) -> None:
        """On a timer while output waits: find a stall, take back the sink's backlog, and expire."""
        now = monotonic()
        backlog = self._check_progress(now)
        sink = self._sink
        if self._pace_timer.when < now + self._max_age and not backlog:
            self._progress_at = now  # We are the ones waiting.
        overdue = now > self._progress_due(backlog) + self._max_age
        # If it is overdue at the first check since it last moved, the process itself has stood still.
        # A stall restarts a CAN port, so that gets one more check.
        may_be_our_pause = self._is_can and self._checked_at <= self._progress_at
        self._checked_at = now
        if overdue and may_be_our_pause:
            self._expire(now, stuck=True)
        elif sink and overdue and (backlog or self._priority or self._ordinary):
            self._set_stalled(True, waits_for_room=now <= self._no_room_at + self._max_age)
            if not self.waits_for_room:
                self._purge(sink, backlog, now)
        self._expire(now, self._stuck)
        self._watching = bool(backlog or self._priority or self._ordinary)
        self._had_max_age &= self._watching
        if self._watching:
            self._stall_timer.set(now + self._check_every)
        self.drain()

    def _purge(self, sink: Sink, backlog: int, now: float) -> None:
        """Take back what the sink has not passed on, if it can."""
        if backlog and sink.purge():
            count = math.ceil(backlog / RECORD_SIZE) if self._is_can else backlog
            self._owner.drop(Drop(Reason.UNREAD, count=count))
            self._discard_started(Reason.EXPIRED)
            self._left_system, self._progress_at, self._busy_until = self._written, now, now

    def discard(self) -> None:
        """Drop the messages that wait with an age of their own, and take back the sink's backlog."""
        while self._priority:
            self._discard(self._priority, Reason.EXPIRED)
        if sink := self._sink:
            self._purge(sink, sink.backlog(), monotonic())
        self._update_state()

    def clear(self, reason: Reason) -> None:
        """Drop all that waits, counted under `reason`, and take back the sink's backlog."""
        self._discard_all(reason)
        self.discard()

    def _progress_due(self, backlog: int) -> float:
        """When output should next have moved, with `backlog` bytes in the sink.

        A driver hands bytes on in large pieces, and may show no progress while one is on the wire.
        """
        if not backlog:
            return max(self._progress_at, self._busy_until)
        if self.backlog_is_exact and backlog < _DRIVER_BUFFER - 1:
            return self._progress_at
        return self._progress_at + min(backlog, _DRIVER_BUFFER) * self.char_time

    def _expire(self, now: float, stuck: bool) -> None:
        """Drop what is too old. Ordinary messages expire only if `stuck`."""
        lanes = (self._priority, self._ordinary) if stuck and self.expires else (self._priority,)
        for lane in lanes:
            # A partly written message stays, since dropping it would cut a run of bytes short.
            # On a stuck CAN port it may expire, since each frame that has left is whole.
            kept = lane.popleft() if lane and lane[0].started and not (self._is_can and stuck) else None
            limit = self._max_age if stuck else math.inf
            while lane and now - lane[0].queued_at > min(lane[0].max_age, limit):
                self._discard(lane, Reason.EXPIRED)
            if kept:
                lane.appendleft(kept)

    def _discard_all(self, reason: Reason) -> None:
        for lane in (self._priority, self._ordinary):
            while lane:
                self._discard(lane, reason)

    def _discard_started(self, reason: Reason) -> None:
        for lane in (self._priority, self._ordinary):
            if lane and lane[0].started:
                self._discard(lane, reason)

    def _discard(self, lane: _Lane, reason: Reason) -> None:
        message = lane.popleft()
        lane.size -= len(message.data)
        self._count_drop(reason, message)

    def _count_drop(self, reason: Reason, message: _Entry) -> None:
        data, count = message.data, message.count
        self._owner.drop(
            Drop(reason, count=count, frames=data) if self._is_can else Drop(reason, count=count, data=data)
        )
