"""Tells whether bytes from a line are text or Modbus. At a wrong baud rate they are neither."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from sgcan.wire.modbus import rtu
from sgcan.wire.modbus.ascii import AsciiReader

_LAST_UNIT = 247
_TEXT_SHARE = 0.9  # Not all bytes need be text, since a checksum may be any byte.
_SHARE_IN_LINES = 0.45
_STX, _ETX = b"\x02", b"\x03"
ENDINGS = b"\r\n" + _ETX
_IN_TEXT = frozenset((*range(0x20, 0x7F), *ENDINGS, *_STX, *b"\t\x11\x13"))
_MIN_DISTINCT_BYTES = 6  # Garbage from a wrong baud rate is often the same few letters.

# What the eighth bit of every byte is. Text in 7 data bits has its parity or a stop bit there.
EighthBit = Literal["data", "even", "odd", "stop"]


class Contents(NamedTuple):
    """What a line carries. `is_sure` means that it is hardly chance, which takes at least two messages."""

    kind: Literal["text", "modbus-rtu", "modbus-ascii"]
    is_sure: bool
    sample: bytes
    eighth_bit: EighthBit = "data"
    delimiter: bytes | None = None
    units: tuple[int, ...] = ()


def recognize(bursts: Sequence[bytes]) -> Contents | None:
    """`bursts` are runs of bytes between silences, read with 7 or 8 data bits. The last may be unfinished."""
    as_rtu = _as_rtu(bursts)
    return as_rtu if as_rtu and as_rtu.is_sure else _as_text(bursts) or as_rtu


def _rtu_frames(data: bytes) -> Iterator[bytes]:
    """Find RTU frames by length and CRC, at any offset, since USB adapters hide the silences between them."""
    at = 0
    while len(start := data[at : at + 11]) >= rtu.MIN_FRAME:
        lengths = (rtu.request_length(start), rtu.reply_length(start)) if start[0] <= _LAST_UNIT else ()
        frame = next((data[at : at + n] for n in lengths if rtu.is_frame(data[at : at + n])), b"")
        if frame:
            yield frame
        at += len(frame) or 1


def _as_rtu(bursts: Sequence[bytes]) -> Contents | None:
    # A vendor's function has no known length, but may stand between two silences.
    whole = [burst for burst in bursts if rtu.is_frame(burst) and not any(_rtu_frames(burst))]
    frames = [*_rtu_frames(b"".join(bursts)), *whole]
    if not frames:
        return None
    is_sure = len(frames) > 1 and 3 * sum(map(len, frames)) >= sum(map(len, bursts))
    return Contents("modbus-rtu", is_sure, sample=frames[0], units=_units(frames))


def _units(messages: Sequence[bytes]) -> tuple[int, ...]:
    return tuple(sorted({message[0] for message in messages} - {0}))


def _eighth_bit(data: bytes) -> EighthBit:
    def all_but_few(count: int) -> bool:
        return count >= 0.97 * len(data)

    high, odd = sum(byte >> 7 for byte in data), sum(byte.bit_count() % 2 for byte in data)
    if all_but_few(len(data) - high):
        return "data"
    if all_but_few(high):
        return "stop"
    return "odd" if all_but_few(odd) else "even" if all_but_few(len(data) - odd) else "data"


def text_share(data: bytes) -> float:
    """The share of bytes that are text.

    Garbage may hold a valid UTF-8 character by chance, so beyond ASCII only words and unit signs count.
    """
    in_utf8 = re.findall(r"[^\x00-\x9f\ufffd]{2,}|[°µ℃²³]", data.decode(errors="replace"))
    return (sum(byte in _IN_TEXT for byte in data) + len("".join(in_utf8).encode())) / (len(data) or 1)


def _as_text(bursts: Sequence[bytes]) -> Contents | None:
    eighth_bit = _eighth_bit(b"".join(bursts))
    if eighth_bit != "data":
        bursts = [bytes(byte & 0x7F for byte in burst) for burst in bursts]
    data = b"".join(bursts)
    share = text_share(data)
    # CR LF is rare by chance. So lines that end with it may hold many other bytes, such as GBK text.
    is_mixed = b"\r\n" in data and not data.isascii()
    if len(data) < 3 or share < (_SHARE_IN_LINES if is_mixed else _TEXT_SHARE):
        return None
    messages = [found for found in AsciiReader(latency=0).feed(data, now=0) if isinstance(found, bytes)]
    ending = _commonest_ending(data)
    if messages and ending == b"\r\n":
        return Contents("modbus-ascii", True, data[data.index(b":") :], eighth_bit, units=_units(messages))
    # One CR, LF or ETX may well be chance. CR LF, or STX and ETX around text, hardly is.
    is_paired = ending == b"\r\n" or len(re.findall(b"%b[ -~\r\n]+%b" % (_STX, _ETX), data)) > 1
    is_sure = is_paired or (ending is not None and share == 1 and is_plausible_text(data))
    delimiter = _delimiter(bursts[:-1], ending)
    from_a_start = data.partition(delimiter)[2] if delimiter and is_sure else data
    return Contents("text", is_sure, from_a_start, eighth_bit, delimiter)


def _commonest_ending(data: bytes) -> bytes | None:
    """The most common run of CR, LF and ETX, if it comes at least twice."""
    runs = (b"\r\n" if run.endswith(b"\r\n") else run[-4:] for run in re.findall(b"[%b]+" % ENDINGS, data))
    return next((run for run, count in Counter(runs).most_common(1) if count > 1), None)


def _delimiter(finished: Sequence[bytes], ending: bytes | None) -> bytes | None:
    """The bytes that end a message, if any.

    An ETX is no delimiter if a checksum follows it. A character such as `;` is one if it ends every burst.
    """
    lasts = {burst[-1:] for burst in finished}
    if ending:
        is_inside = ending[-1] not in b"\r\n" and lasts and ending[-1:] not in lasts
        return None if is_inside else ending
    return last if len(finished) > 1 and len(lasts) == 1 and not (last := lasts.pop()).isalnum() else None


def is_plausible_text(data: bytes) -> bool:
    """Whether printable bytes look like a device's output, and not like garbage from a wrong baud rate.

    Such garbage repeats a few signs and letters, whereas devices send digits and spaces. A constant reading,
    as from an empty scale, has few distinct bytes too, but is mostly a number.
    """
    in_numbers = sum(map(len, re.findall(rb"[0-9 .+-]{3,}", data)))
    is_reading = 2 * in_numbers >= len(data)
    return is_reading or (
        len(set(data)) >= _MIN_DISTINCT_BYTES and 8 * len(re.findall(rb"[0-9 ]", data)) >= len(data)
    )


def is_varied(data: bytes) -> bool:
    """Whether the data is long and varied enough to judge a baud rate without a delimiter or checksum."""
    return len(data) >= 20 and len(set(data)) >= _MIN_DISTINCT_BYTES
