"""Puts Modbus messages together again from their segments (SG_CAN_Mod manual, section 5.3.2)."""

from collections import OrderedDict
from dataclasses import dataclass

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import LogWarning
from sgcan.wire.can.frame import EXTENDED, LENGTH, RECORD, RECORD_SIZE, REMOTE, Batch
from sgcan.wire.modbus.rtu import reply_length, request_length
from sgcan.wire.modbus.segments import COUNTER, FIRST, KIND, LAST, MAX_MESSAGE, MIDDLE, WHOLE, join

MAX_IDS = 32768
ReassemblerOutput = list[bytes | Drop | LogWarning]


def _lacks_32_segments(message: bytes) -> bool:
    """The counter cannot show that exactly 32 segments are missing, but a byte count can."""
    if max(message[:11]) < 32 * 7:  # Every function has its count among these bytes.
        return False
    length, lengths = len(message) + 2, (request_length(message), reply_length(message))
    return length + 32 * 7 in lengths and length not in lengths


class Reassembled(bytes):
    """A message, with the frames that carried it."""

    segments: Batch


def _whole(message: bytes, segments: Batch) -> Reassembled:
    whole = Reassembled(message)
    whole.segments = segments
    return whole


@dataclass(slots=True)
class _Partial:
    message: bytes
    counter: int
    deadline: float
    segments: Batch

    @property
    def frames(self) -> int:
        return len(self.segments) // RECORD_SIZE


class Reassembler:
    """Returns messages and drops, counted in frames.

    A new CRC will vouch for whatever comes out, so anything irregular drops the whole message.
    """

    def __init__(self, timeout: float, first_counter: int | None = None) -> None:
        self._timeout = timeout
        self._partial: OrderedDict[tuple[int, int], _Partial] = OrderedDict()  # Oldest first.
        self.deadline: float | None = None
        self._surprise = None if first_counter is None else FIRST | 1 - first_counter  # Noted once.

    def __len__(self) -> int:
        return len(self._partial)

    def _set_deadline(self) -> None:
        self.deadline = next(iter(self._partial.values())).deadline if self._partial else None

    def feed(self, batch: Batch, now: float) -> ReassemblerOutput:
        # From a route in this process, and often from the network, a message comes in one batch.
        message = None if self._partial else join(batch)
        if message and batch[5] != self._surprise and (batch[5] == WHOLE or not _lacks_32_segments(message)):
            return [_whole(message, batch)]
        found: ReassemblerOutput = [*self.tick(now)]
        for at in range(0, len(batch), RECORD_SIZE):
            self._take(batch[at : at + RECORD_SIZE], now, found)
        self._set_deadline()
        return found

    def tick(self, now: float) -> list[Drop]:
        drops = []
        while (deadline := self.deadline) is not None and deadline <= now:
            drops.append(self._drop_oldest(Reason.SEGMENT_TIMEOUT))
        return drops

    def clear(self) -> list[Drop]:
        return [self._drop_oldest(Reason.INCOMPLETE) for _ in range(len(self._partial))]

    def _drop_oldest(self, reason: Reason) -> Drop:
        _, partial = self._partial.popitem(last=False)
        self._set_deadline()
        return Drop(reason, count=partial.frames, data=partial.message)

    def _take(self, record: bytes, now: float, found: ReassemblerOutput) -> None:
        info, can_id, data = RECORD.unpack(record)
        if info & REMOTE:
            found.append(Drop(Reason.REMOTE_FRAME))
            return
        key, data = (info & EXTENDED, can_id), data[: info & LENGTH]
        partial = self._partial.pop(key, None)
        header = data[0] if data else KIND
        if header & KIND in (MIDDLE, LAST):
            if partial is None or header & COUNTER != (partial.counter + 1) & COUNTER:
                found.append(
                    Drop(Reason.SEGMENT_ORDER, count=1 + (partial.frames if partial else 0), data=data)
                )
                return
            partial.message += data[1:]
            partial.counter += 1
            partial.segments += record
            partial.deadline = now + self._timeout
            if len(data) < 2 and header & KIND == MIDDLE:  # Or a message could grow for ever.
                found.append(Drop(Reason.BAD_SEGMENT, count=partial.frames, data=partial.message))
            elif len(partial.message) > MAX_MESSAGE:
                found.append(Drop(Reason.TOO_LONG, count=partial.frames, data=partial.message))
            elif header & KIND == LAST and _lacks_32_segments(partial.message):
                found.append(Drop(Reason.SEGMENT_ORDER, count=partial.frames, data=partial.message))
            elif header & KIND == LAST:
                found.append(_whole(partial.message, partial.segments))
            else:
                self._partial[key] = partial
            return

        if partial is not None:
            found.append(Drop(Reason.SEGMENT_ORDER, count=partial.frames, data=partial.message))
        message = bytes((can_id & 0xFF,)) + data[1:]
        if len(data) < 2 or header not in (WHOLE, FIRST, FIRST | 1):
            found.append(Drop(Reason.BAD_SEGMENT, data=data))
        elif header == WHOLE:
            found.append(_whole(message, record))
        else:
            if len(self._partial) >= MAX_IDS:
                found.append(self._drop_oldest(Reason.TOO_MANY_IDS))
            if header == self._surprise:
                self._surprise, theirs = None, header & COUNTER
                found.append(
                    LogWarning(
                        f"the far side counts segments from {theirs}; if it ignores ours, set first_counter"
                    )
                )
            self._partial[key] = _Partial(
                message, counter=header & COUNTER, deadline=now + self._timeout, segments=record
            )
