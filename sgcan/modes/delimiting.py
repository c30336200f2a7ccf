"""Cuts bytes into messages at a delimiter, such as the CR LF that ends a line of text."""

import math
from dataclasses import dataclass

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import ONLY_PEER, Event, Peer
from sgcan.modes.base import renewed

MOST_PEERS = 1024  # That have an unfinished message. With more, the oldest message is sent as it is.

Message = tuple[bytes, float] | Drop  # With its deadline.


@dataclass(slots=True)
class _Unfinished:
    data: bytes
    last_byte_at: float
    expires_at: float
    sent: int  # Leading bytes that were already sent, and are kept since a delimiter may begin in them.
    has_hole: bool = False


class Delimiting:
    """Returns whole messages, each with its delimiter, and keeps an unfinished one for each peer.

    An unfinished message is sent as it is after `timeout` seconds of silence, or once it has `most` bytes.
    """

    def __init__(self, delimiter: bytes, most: int, timeout: float) -> None:
        self._delimiter, self._most, self._timeout = delimiter, most, timeout
        self._arriving: dict[Peer, _Unfinished] = {}  # Longest silent first.
        self.unfinished = 0  # Messages that have left without a delimiter.

    @property
    def deadline(self) -> float | None:
        oldest = next(iter(self._arriving.values()), None)
        return oldest.last_byte_at + self._timeout if oldest else None

    def feed(self, data: bytes, now: float, peer: Peer, expires_at: float) -> list[Message]:
        """Add input. Only `tick` times a message out: late input may just have been read late."""
        delimiter, messages = self._delimiter, list[Message]()
        before = self._arriving.pop(peer, None)
        data, start = (before.data + data, before.sent) if before else (data, 0)
        # The first message may begin with bytes that have expired.
        is_spoilt = before is not None and start < len(before.data) and now > before.expires_at
        has_hole, search_from = before is not None and before.has_hole, 0
        while start < len(data):
            found, limit = data.find(delimiter, search_from, start + self._most), start + self._most
            if found >= 0:
                end = search_from = found + len(delimiter)
            elif limit <= len(data):
                end, search_from = limit, max(limit - len(delimiter) + 1, search_from)
                self.unfinished += not has_hole
            else:
                break
            message = data[start:end]
            messages.append(
                _dropped(message) if has_hole else (message, -math.inf if is_spoilt else expires_at)
            )
            start, is_spoilt, has_hole = end, False, False
        if search_from < len(data):
            rest_expires_at = -math.inf if is_spoilt else expires_at + self._timeout
            self._arriving[peer] = _Unfinished(
                data[search_from:], now, rest_expires_at, sent=start - search_from, has_hole=has_hole
            )
        if len(self._arriving) > MOST_PEERS:
            messages += self.end(next(iter(self._arriving)))
        return messages

    def damaged(self, now: float) -> None:
        """Have the message that is arriving on a line dropped, or else the one that begins next."""
        message = self._arriving.setdefault(ONLY_PEER, _Unfinished(b"", now, math.inf, sent=0))
        message.last_byte_at, message.has_hole = now, True

    def tick(self, now: float) -> list[Message]:
        messages = []
        while (deadline := self.deadline) is not None and deadline <= now:
            messages += self.end(next(iter(self._arriving)))
        return messages

    def end(self, peer: Peer) -> list[Message]:
        """What a peer has left unfinished, if anything."""
        message = self._arriving.pop(peer, None)
        if not message or message.sent == len(message.data):
            return []
        if message.has_hole:
            return [_dropped(message.data[message.sent :])]
        self.unfinished += 1
        return [(message.data[message.sent :], message.expires_at)]

    def paused_until(self, now: float) -> None:
        for message in self._arriving.values():
            later = message.expires_at + now - message.last_byte_at
            message.last_byte_at, message.expires_at = now, renewed(message.expires_at, later, now)

    def cut_off(self) -> list[Event]:
        """Drop all that is unfinished, since its port has gone."""
        cut, self._arriving = self._arriving.values(), {}
        rests = (message.data[message.sent :] for message in cut)
        return [_dropped(rest) for rest in rests if rest]

    def take_over_from(self, old: "Delimiting") -> None:
        if old._delimiter == self._delimiter:
            self._arriving, old._arriving = old._arriving, {}


def _dropped(data: bytes) -> Drop:
    return Drop.of_bytes(Reason.INCOMPLETE, data)
