"""A bounded row of messages that wait to be sent. Each that is dropped from it is counted."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from sgcan.contract.drops import CountUnit, Drop, Reason

_JOIN_UP_TO = 4096


@dataclass(slots=True, eq=False)
class Message:
    data: bytes
    count: int  # Frames on CAN, and otherwise the messages that were joined into it.
    queued_at: float
    expires_at: float
    gap: float
    not_before: float
    unit: CountUnit  # Of `count`, on a port of bytes.
    started: bool = False  # Part of it has been written, and `data` is the rest.


class Lane(deque[Message]):
    """Oldest first. It is full from `limit` bytes on."""

    def __init__(self, limit: int, is_can: bool, drop: Callable[[Drop], None]) -> None:
        super().__init__()
        self.size = 0  # In bytes.
        self._limit, self._is_can, self._drop = limit, is_can, drop

    @property
    def is_full(self) -> bool:
        return self.size >= self._limit

    @property
    def is_mid_message(self) -> bool:
        """Whether its first message has been written in part."""
        return bool(self) and self[0].started

    def add(self, message: Message, join_within: float) -> None:
        """To save writes, a message joins the one before it if that is less than `join_within` s older."""
        self.size += len(message.data)
        if join_within and self and _can_join(self[-1], message, join_within):
            self[-1].data += message.data
            self[-1].count += message.count
        else:
            self.append(message)

    def expire(self, now: float, most: float = math.inf, even_started: bool = False) -> None:
        """Drop the first messages while they are past their deadline, or older than `most` seconds.

        One that has been written in part stays, unless `even_started`: the peer would get half of it.
        """
        kept = self.popleft() if self.is_mid_message and not even_started else None
        while self and now > min(self[0].expires_at, self[0].queued_at + most):
            self.drop_first(Reason.EXPIRED)
        if kept:
            self.appendleft(kept)

    def drop_overdue(self, now: float) -> None:
        """Drop all that are past their deadline. Of those written in part, only a batch of frames may go."""
        messages = list(self)
        self.clear()
        for message in messages:
            if now > message.expires_at and (self._is_can or not message.started):
                self.size -= len(message.data)
                self.count_drop(Reason.EXPIRED, message)
            else:
                self.append(message)

    def drop_first(self, reason: Reason) -> None:
        message = self.popleft()
        self.size -= len(message.data)
        self.count_drop(reason, message)

    def drop_started(self, reason: Reason) -> None:
        if self.is_mid_message:
            self.drop_first(reason)

    def drop_all(self, reason: Reason) -> None:
        while self:
            self.drop_first(reason)

    def count_drop(self, reason: Reason, message: Message) -> None:
        data, frames = (b"", message.data) if self._is_can else (message.data, b"")
        self._drop(Drop(reason, count=message.count, data=data, frames=frames, unit=message.unit))


def _can_join(last: Message, new: Message, within: float) -> bool:
    expires_alike = new.expires_at == last.expires_at or 0 < new.expires_at - last.expires_at < within
    is_young = new.queued_at - last.queued_at < within and expires_alike and new.unit == last.unit
    return is_young and not (last.gap or new.gap or last.started) and len(last.data) < _JOIN_UP_TO
