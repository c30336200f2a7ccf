"""Modbus messages in DeviceNet-style segments (SG_CAN_Mod manual, section 5.3).

The address becomes the CAN ID. The PDU goes seven bytes a frame behind a header:
bit 7 segmented, bits 6-5 first, middle or last, bits 4-0 a counter.
"""

from collections import OrderedDict
from dataclasses import dataclass

from sgcan.wire.drops import Drop, Reason
from sgcan.wire.frame import EXTENDED, LENGTH, RECORD, REMOTE, Batch
from sgcan.wire.rtu import MAX_FRAME

WHOLE, FIRST, MIDDLE, LAST = 0x00, 0x80, 0xA0, 0xC0
KIND, COUNTER = 0xE0, 0x1F
MAX_IDS = 32768
_MAX_MESSAGE = MAX_FRAME - 2


def split(message: bytes, extended: bool, first_counter: int) -> Batch:
    flag = extended * EXTENDED
    if len(message) <= 8:
        return RECORD.pack(flag | len(message), message[0], b"\0" + message[1:])
    starts = range(1, len(message), 7)
    records = []
    for number, at in enumerate(starts):
        kind = FIRST if number == 0 else LAST if at == starts[-1] else MIDDLE
        data = bytes((kind | (first_counter + number) & COUNTER,)) + message[at : at + 7]
        records.append(RECORD.pack(flag | len(data), message[0], data))
    return b"".join(records)


@dataclass(slots=True)
class _Partial:
    message: bytes
    counter: int
    deadline: float
    frames: int = 1


class Reassembler:
    """Returns messages and drops, counted in frames.

    A new CRC will vouch for whatever comes out, so anything irregular drops the whole message.
    """

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._partial: OrderedDict[tuple[int, int], _Partial] = OrderedDict()  # Oldest first.
        self.first_counter: int | None = None  # As the far side last used it.

    def __len__(self) -> int:
        return len(self._partial)

    @property
    def deadline(self) -> float | None:
        return next(iter(self._partial.values())).deadline if self._partial else None

    def feed(self, batch: Batch, now: float) -> list[bytes | Drop]:
        found: list[bytes | Drop] = [*self.tick(now)] if self._partial else []
        for info, can_id, data in RECORD.iter_unpack(batch):
            if info & REMOTE:
                found.append(Drop(Reason.REMOTE_FRAME))
            else:
                self._take((info & EXTENDED, can_id), data[: info & LENGTH], now, found)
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
        return Drop(reason, partial.frames, partial.message)

    def _take(self, key: tuple[int, int], data: bytes, now: float, found: list[bytes | Drop]) -> None:
        partial = self._partial.pop(key, None)
        header = data[0] if data else KIND
        if header & KIND in (MIDDLE, LAST):
            if partial is None or header & COUNTER != (partial.counter + 1) & COUNTER:
                found.append(Drop(Reason.SEGMENT_ORDER, 1 + (partial.frames if partial else 0), data))
                return
            partial.message += data[1:]
            partial.counter += 1
            partial.frames += 1
            partial.deadline = now + self._timeout
            if len(partial.message) > _MAX_MESSAGE:
                found.append(Drop(Reason.TOO_LONG, partial.frames, partial.message))
            elif header & KIND == LAST:
                found.append(partial.message)
            else:
                self._partial[key] = partial
            return

        if partial is not None:
            found.append(Drop(Reason.SEGMENT_ORDER, partial.frames, partial.message))
        message = bytes((key[1] & 0xFF,)) + data[1:]
        if len(data) < 2 or header not in (WHOLE, FIRST, FIRST | 1):
            found.append(Drop(Reason.BAD_SEGMENT, 1, data))
        elif header == WHOLE:
            found.append(message)
        else:
            if len(self._partial) >= MAX_IDS:
                found.append(self._drop_oldest(Reason.TOO_MANY_IDS))
            self.first_counter = header & COUNTER
            self._partial[key] = _Partial(message, self.first_counter, now + self._timeout)
