"""The Modbus TCP header: transaction ID, protocol (0) and the length of the message behind it."""

import struct

_HEADER = struct.Struct(">HHH")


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
