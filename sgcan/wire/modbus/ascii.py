"""Modbus ASCII (Modbus over Serial Line V1.02, section 2.5.2): a colon, hex digits, an LRC, and CR LF."""

import binascii

from sgcan.contract.drops import Drop, Reason
from sgcan.wire.modbus.reader import Reader
from sgcan.wire.modbus.rtu import MAX_MESSAGE

MAX_PAUSE = 1.0  # Seconds between two characters of a frame.
MAX_FRAME = len(":\r\n") + 2 * (MAX_MESSAGE + 1)


def lrc(message: bytes) -> int:
    """The byte that makes the message's sum zero."""
    return -sum(message) & 0xFF


def wrap(message: bytes) -> bytes:
    """The frame for a message (address and PDU)."""
    return b":%b%02X\r\n" % (binascii.hexlify(message).upper(), lrc(message))


def _unwrap(frame: bytes) -> bytes | Drop:
    """The message in the bytes from a colon to a line feed."""
    try:
        checked = binascii.unhexlify(frame[1:-1].removesuffix(b"\r"))
    except binascii.Error:
        checked = b""
    message = checked[:-1]
    if 2 <= len(message) <= MAX_MESSAGE and checked[-1] == lrc(message):
        return message
    return Drop.of_bytes(Reason.BAD_LRC, frame)


class AsciiReader(Reader):
    """`latency` is how long an adapter or a network may hold bytes back, which lengthens a pause."""

    def __init__(self, latency: float) -> None:
        super().__init__(MAX_PAUSE + latency)

    def feed(self, data: bytes, now: float) -> list[bytes | Drop]:
        found = self.tick(now)
        before_colon, *after_colons = data.split(b":")
        self._take(before_colon, found)
        for piece in after_colons:  # A colon always starts afresh.
            found += self.clear()
            self._frame = b":"
            self._take(piece, found)
        self.paused_until(now)
        return found

    def _take(self, piece: bytes, found: list[bytes | Drop]) -> None:
        """Handle bytes with no colon among them."""
        if self._frame:
            digits, line_feed, piece = piece.partition(b"\n")
            frame, self._frame = self._frame + digits + line_feed, b""
            if line_feed:
                found.append(_unwrap(frame))
            elif len(frame) < MAX_FRAME:
                self._frame = frame
            else:
                found.append(Drop.of_bytes(Reason.BAD_LRC, frame))
        if piece:
            found.append(Drop.of_bytes(Reason.STRAY_BYTES, piece))
