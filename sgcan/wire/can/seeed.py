"""What a Seeed USB-CAN Analyzer sends: AA, a type byte, the ID, the data, and 55. There is no checksum."""

import re

from sgcan.wire.can.frame import Frame

_START = re.compile(rb"\xaa(?:[\xc0-\xc8\xd0-\xd8\xe0-\xe8\xf0-\xf8]|\Z)")
_EXTENDED, _REMOTE, _LENGTH = 0x20, 0x10, 0x0F
_END = 0x55


class FrameReader:
    """Splits the stream into frames and the bytes that belong to none.

    No document says whether a remote frame comes with as many bytes as it asks for, so both forms are read.
    """

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[Frame | bytes]:
        data, self._rest = self._rest + data, b""
        found: list[Frame | bytes] = []
        taken = at = 0
        while start := _START.search(data, at):
            at = start.start()
            try:
                frame, end = _read(data, at)
            except IndexError:
                data, self._rest = data[:at], data[at:]
                break
            if frame:
                found += [data[taken:at], frame]
                taken = end
            at = end
        return [item for item in (*found, data[taken:]) if item]

    def pause(self) -> bytes:
        """Call when the line has gone quiet. Returns the start of a frame that was cut short, if any."""
        rest, self._rest = self._rest, b""
        return rest


def _read(data: bytes, at: int) -> tuple[Frame | None, int]:
    """The frame at `at`, if it is one, and where to go on. Raises IndexError if more must come."""
    kind = data[at + 1]
    extended, remote, length = bool(kind & _EXTENDED), bool(kind & _REMOTE), kind & _LENGTH
    body = at + (6 if extended else 4)
    end = body if remote and data[body] == _END else body + length
    is_ended = data[end] == _END
    can_id = int.from_bytes(data[at + 2 : body], "little")
    frame = Frame(can_id, bytes(length) if remote else data[body:end], extended, remote)
    return (frame, end + 1) if is_ended and frame.valid else (None, at + 1)
