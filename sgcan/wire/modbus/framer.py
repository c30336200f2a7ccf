"""Finds Modbus RTU frames in bytes that arrive in bursts.

User space never sees t3.5, because adapters hold bytes back. So a frame ends by its
expected length and CRC, at once where that is certain, and by a long silence and CRC
otherwise. A short silence is only a possible start.

One CRC in 65,536 passes by chance, so it is checked only where a frame could start.
After a few misses in a row, only a well-formed frame of a common function is taken.
"""

from sgcan.contract.drops import Drop, Reason
from sgcan.wire.modbus import rtu

MAX_STRAY = 3  # Noise bytes allowed around an awaited reply, from RS-485 drivers that switch direction.
_MAX_MISSES = 3
_WAIT, _NO_FRAME = 0, -1  # Returned instead of a length: more bytes are needed; no frame starts here.

FramerOutput = list[bytes | Drop]


def is_glitch(data: bytes) -> bool:
    """Whether a UART can have made this of the low pulses of a driver that switches direction."""
    return len(data) <= MAX_STRAY and not data.strip(b"\x00\x80\xc0\xe0\xf0\xf8\xfc\xfe\xff")


class Overtaken(bytes):
    """A message that was recognised only after a later frame had begun. Its sender has moved on."""


class Framer:
    """Takes the bytes of one line or client, and returns messages (frames less the CRC) and drops.

    `gap` is t3.5, and `latency` the longest pause that may fall inside a frame. Drops count bytes.
    With `packets`, input comes as datagrams or MQTT messages, and one that holds a whole frame needs no wait.
    """

    def __init__(self, gap: float, latency: float, packets: bool = False) -> None:
        self._gap, self._packets = gap, packets
        self._long_silence = max(gap, latency)
        self.buffer = b""
        self._starts: list[int] = []  # Where in the buffer a short silence was.
        self._last_input_at = 0.0
        self._misses = 0  # Starts in a row that led to no frame.
        self._in_noise = False  # Input is dropped until the next silence.
        self._stray_left = 0  # How many more bytes may count as stray.
        self._asked: bytes | None = None  # The request whose reply is awaited.
        self._far_side_is_master = False  # Our last output was a reply, so expect requests.
        self.echoes: list[bytes] = []  # Frames of ours that may come back. They can look like anything.
        self.deadline: float | None = None

    @property
    def mid_frame(self) -> bool:
        """Whether it holds more than the noise of an RS-485 driver that switches direction."""
        return not is_glitch(self.buffer)

    @property
    def holds_whole_frame(self) -> bool:
        """Whether it holds a request or a reply that is complete by its function's own rule."""
        return rtu.is_frame(self.buffer) and self._is_well_formed(len(self.buffer))

    def ends_before(self, data: bytes, now: float) -> bool:
        """Whether it holds a whole request that only waits for a silence, and `data` is no part of it."""
        buffer = self.buffer
        if not data[0] or now - self._last_input_at < self._gap or not rtu.is_frame(buffer):
            return False
        if self._asked and rtu.may_answer(self._asked, buffer) and rtu.reply_length(buffer) > len(buffer) + 2:
            return False  # The start of a long reply, with a good CRC by chance.
        return rtu.request_length(buffer) in (0, len(buffer))

    def expect(self, request: bytes) -> None:
        """Note that `request` went out on this line, so that its reply is looked for first."""
        self._asked, self._far_side_is_master = request, False
        self._in_noise, self._misses = False, 0

    def replied(self) -> None:
        """Note that the far side is a master, so that a request is looked for first."""
        self._asked, self._far_side_is_master = None, True

    def feed(self, data: bytes, now: float) -> FramerOutput:
        """Take bytes that were read at `now`."""
        found = self.tick(now) if self.deadline is not None else []
        silence = now - self._last_input_at
        self._last_input_at = now
        if silence >= self._long_silence:
            self._misses = 0
        if silence >= self._gap:
            self._in_noise = False
            if self.buffer:
                self._starts.append(len(self.buffer))
        if self._in_noise:
            return [*found, Drop.of_bytes(Reason.BAD_CRC, data)]
        self.buffer += data
        found += self._scan(final=False)
        return found + self.flush() if self._packets and rtu.is_frame(self.buffer) else found

    def paused_until(self, now: float) -> None:
        """Note that sgcan did not read the sender until `now`, so that time does not count as silence."""
        self._last_input_at = now
        if self.buffer:
            self.deadline = now + self._long_silence

    def tick(self, now: float) -> FramerOutput:
        """If the silence has lasted until `deadline`, take it as the end of what is buffered."""
        return self.flush() if self.deadline is not None and now >= self.deadline else []

    def flush(self) -> FramerOutput:
        """Take what is buffered as complete: return the frames in it, and drop the rest."""
        return self._scan(final=True)

    def clear(self) -> list[Drop]:
        """Drop a half-received frame."""
        data = self._cut(len(self.buffer))
        self._in_noise, self._misses, self.deadline = False, 0, None
        reason = Reason.STRAY_BYTES if len(data) <= self._stray_left else Reason.INCOMPLETE
        return [Drop.of_bytes(reason, data)] if data else []

    def _scan(self, final: bool) -> FramerOutput:
        """Take frames off the head of the buffer. With `final`, no more bytes will come."""
        found: FramerOutput = []
        while self.buffer:
            if self.echoes and (echo := self._cut_echo()):
                found += echo
                continue
            if self.echoes and not final and any(echo.startswith(self.buffer) for echo in self.echoes):
                break
            skip, length = self._asked_reply(final) if self._asked else (0, _NO_FRAME)
            if length > 0:
                if skip:
                    reason = Reason.STRAY_BYTES if skip <= MAX_STRAY else Reason.BAD_CRC
                    found.append(Drop.of_bytes(reason, self._cut(skip)))
                found.append(self._cut(length)[:-2])
                self._asked, self._misses, self._stray_left = None, 0, max(MAX_STRAY - skip, 0)
                continue
            if length == _NO_FRAME:
                length = self._frame_length(final)
            if length == _WAIT:
                break
            if length > 0:
                overtaken = bool(self._starts) and self._starts[-1] >= length
                message = self._cut(length)[:-2]
                found.append(Overtaken(message) if overtaken else message)
                self._misses = self._stray_left = 0
            else:
                found.append(self._skip_to_next_start(final))
        self.deadline = self._last_input_at + self._long_silence if self.buffer else None
        return found

    def _cut(self, length: int) -> bytes:
        head, self.buffer = self.buffer[:length], self.buffer[length:]
        if self._starts:
            self._starts = [start - length for start in self._starts if start > length]
        return head

    def _cut_echo(self) -> FramerOutput:
        for echo in self.echoes:
            if (skip := self.buffer.find(echo, 0, MAX_STRAY + len(echo))) >= 0:
                strays = [Drop.of_bytes(Reason.STRAY_BYTES, self._cut(skip))] if skip else []
                self._misses, self._stray_left = 0, MAX_STRAY
                return [*strays, self._cut(len(echo))[:-2]]
        return []

    def _skip_to_next_start(self, final: bool) -> Drop:
        self._in_noise = not self._starts and not final
        self._misses += 1
        data = self._cut(self._starts[0] if self._starts else len(self.buffer))
        reason = Reason.STRAY_BYTES if len(data) <= self._stray_left else Reason.BAD_CRC
        self._stray_left = 0
        return Drop.of_bytes(reason, data)

    def _asked_reply(self, final: bool) -> tuple[int, int]:
        """Where the awaited reply starts, and its length."""
        assert self._asked is not None
        buffer = self.buffer
        for skip in (0, 1, 2, MAX_STRAY, *self._starts[:1]):  # Any later, it may follow other frames.
            rest = buffer[skip:]
            if len(rest) < 2 or not rtu.may_answer(self._asked, rest):
                continue
            length = rtu.reply_length(rest) or (len(rest) if final else 0)
            if length > len(rest):
                if skip == 0 and not final and length <= rtu.MAX_FRAME:
                    return 0, _WAIT
            elif rtu.is_frame(rest[:length]):
                if skip and self._frame_length(final=True) > 0:
                    break  # The "stray" bytes are a frame of their own, such as another master's.
                return skip, length
        return 0, _NO_FRAME

    def _frame_length(self, final: bool) -> int:
        """The length of the frame at the head of the buffer, whoever sent it."""
        buffer = self.buffer
        if len(buffer) < rtu.MIN_FRAME:
            return _NO_FRAME if final else _WAIT
        # Its function gives one length as a request, and perhaps another as a reply.
        as_request = rtu.request_length(buffer)
        lengths = sorted({n for n in (as_request, rtu.reply_length(buffer)) if 0 < n <= rtu.MAX_FRAME})
        good_lengths = [n for n in lengths if n <= len(buffer) and rtu.crc(buffer[:n]) == 0]
        may_grow = not final and bool(lengths) and lengths[-1] > len(buffer)
        if self._misses >= _MAX_MISSES:  # In noise, a good CRC is not enough.
            good_lengths = [n for n in good_lengths if self._is_well_formed(n)]
            if not good_lengths:
                return _WAIT if may_grow else _NO_FRAME
        if not good_lengths:
            return _WAIT if may_grow else self._length_by_silence(final)
        if self._far_side_is_master and as_request in good_lengths and len(buffer) == as_request:
            return as_request  # From a master, so do not wait to see whether it is a longer reply.
        # A frame followed by 00 has a good CRC too, so a frame that ends in 00 has a prefix that passes.
        length = good_lengths[-1]
        if len(buffer) == length:  # Wait only if one or two more bytes would complete the longer form.
            return _WAIT if may_grow and lengths[-1] <= length + 2 else length
        if length in self._starts and not may_grow:  # A silence followed it.
            return length
        if any(buffer[length:]) or len(buffer) > rtu.MAX_FRAME:
            return length
        return len(buffer) if final else _WAIT  # Only zeros follow, and they may belong to it.

    def _is_well_formed(self, length: int) -> bool:
        """Whether that many bytes are a common request or reply, with a silence after it."""
        message = self.buffer[: length - 2]
        before_silence = length == len(self.buffer) or length in self._starts
        return before_silence and (rtu.is_request(message) or rtu.is_reply(message))

    def _length_by_silence(self, final: bool) -> int:
        """Where a silence and a good CRC end a frame whose function does not give its length."""
        buffer = self.buffer
        if final and rtu.is_frame(buffer):
            return len(buffer)
        full = len(buffer) > rtu.MAX_FRAME + MAX_STRAY
        if self._misses == 0:
            for start in self._starts:
                if (buffer[start] or final or full) and rtu.is_frame(buffer[:start]):
                    return start
        if not final and not full:
            latest = buffer[self._starts[-1] :] if self._starts else b""
            # A master that asks more often than `latency` would otherwise never be heard after a bad frame.
            return _NO_FRAME if rtu.is_frame(latest) and rtu.is_request(latest[:-2]) else _WAIT
        return self._first_of_two() if self._misses == 0 else _NO_FRAME

    def _first_of_two(self) -> int:
        """Split two frames that came in one read. Both CRCs must pass, so chance plays no part."""
        buffer = self.buffer
        for length in range(rtu.MIN_FRAME, min(len(buffer) - rtu.MIN_FRAME, rtu.MAX_FRAME) + 1):
            if rtu.crc(buffer[:length]) == 0:
                rest = buffer[length:]
                ends = (len(rest), rtu.request_length(rest), rtu.reply_length(rest))
                if any(rtu.is_frame(rest[:end]) for end in ends):
                    return length
        return _NO_FRAME
