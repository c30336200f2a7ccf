"""The Modbus TCP header: transaction ID, protocol (0) and the length of the message behind it."""

import struct

from sgcan.contract.drops import Drop, Reason
from sgcan.wire.modbus import rtu
from sgcan.wire.modbus.reader import Reader

_HEADER = struct.Struct(">HHH")
THIS_DEVICE = (0xFF, 0)  # These units mean the device at that address (TCP guide, 4.4.1).


def wrap(transaction: int, message: bytes) -> bytes:
    """A message (unit and PDU) behind its header."""
    return _HEADER.pack(transaction, 0, len(message)) + message


def unwrap(data: bytes) -> tuple[list[tuple[int, bytes]], bytes | None]:
    """The whole (transaction, message) pairs in `data`, and what is left: None after a bad header."""
    found: list[tuple[int, bytes]] = []
    at = 0
    while len(data) - at >= _HEADER.size:
        transaction, protocol, length = _HEADER.unpack_from(data, at)
        if protocol or not 2 <= length <= 254:
            return found, None
        end = at + _HEADER.size + length
        if end > len(data):
            break
        found.append((transaction, data[at + _HEADER.size : end]))
        at = end
    return found, data[at:]


def _completes(request: bytes, tail: bytes) -> bool:
    """Whether `tail` is exactly what this request lacks. False for a whole reply, which only looks short."""
    whole = request + tail
    return rtu.request_length(whole) == len(whole) + 2 and rtu.reply_length(request) != len(request) + 2


class TcpMessage(bytes):
    """A message that came over Modbus TCP, with its transaction ID."""

    transaction: int


def from_unit_asked(message: bytes, unit: int, transaction: int) -> bytes:
    """The reply to that transaction in the name of `unit`, if either names only the device itself."""
    is_direct = message[0] == 0xFF or unit in THIS_DEVICE
    if is_direct and isinstance(message, TcpMessage) and message.transaction == transaction:
        message = TcpMessage(bytes((unit,)) + message[1:])
        message.transaction = transaction
    return message


class MbapReader(Reader):
    """Finds `TcpMessage` messages. After a bad header, it drops the whole read."""

    def feed(self, data: bytes, now: float) -> list[bytes | Drop]:
        found: list[bytes | Drop] = []
        if self._frame:
            found = self.tick(now)
            data, self._frame, self.deadline = self._frame + data, b"", None
        pairs, rest = unwrap(data)
        if rest is None:
            return [*found, Drop.of_bytes(Reason.BAD_MBAP, data)]
        for transaction, message in pairs:
            tcp_message = TcpMessage(message)
            tcp_message.transaction = transaction
            found.append(tcp_message)
        if rest and pairs and _completes(pairs[-1][1], rest):
            # The last header gave too short a length. The rest must not be read as the next header.
            found.append(Drop.of_bytes(Reason.STRAY_BYTES, rest))
        elif rest:
            self._frame = rest
            self.paused_until(now)
        return found
