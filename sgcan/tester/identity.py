"""Read Device Identification (function 43, section 6.21), by which a master knows an `sgcan slave`."""

import re
from typing import NamedTuple

from sgcan.version import __version__
from sgcan.wire.modbus import rtu

_BASIC, _ONE_OBJECT = 1, 4  # The lowest and the highest of the codes that a request may have.
_CONFORMITY = 0x81  # The basic objects, in a stream or singly.


class Identity(NamedTuple):
    """The basic objects, in the order of their IDs."""

    vendor: str = ""
    product: str = ""
    revision: str = ""

    def __str__(self) -> str:
        return ", ".join(filter(None, self))

    @property
    def pattern_unit(self) -> int | None:
        """If this is an `sgcan slave` with no map, the unit whose pattern its inputs hold."""
        match = re.fullmatch(r"slave ([0-9]{1,3})", self.product)
        return int(match[1]) if match and self.vendor == "sgcan" else None


def of_slave(unit: int, has_map: bool) -> Identity:
    return Identity("sgcan", f"slave {unit}{' with a map' if has_map else ''}", __version__)


def request(unit: int) -> bytes:
    return bytes([unit]) + rtu.READ_DEVICE_ID + bytes([_BASIC, 0])


def answer(request: bytes, identity: Identity) -> bytes:
    code, first = request[3:5]
    objects = [bytes([number, len(text)]) + text.encode() for number, text in enumerate(identity)]
    if not _BASIC <= code <= _ONE_OBJECT:
        return rtu.exception(request, rtu.ILLEGAL_VALUE)
    chosen = objects[first : first + 1] if code == _ONE_OBJECT else objects[first:] or objects
    if not chosen:
        return rtu.exception(request, rtu.ILLEGAL_ADDRESS)
    return request[:4] + bytes([_CONFORMITY, 0, 0, len(chosen)]) + b"".join(chosen)


def read(reply: bytes) -> Identity:
    """What a reply says, as far as it is whole."""
    found, rest = {}, reply[8:]
    while len(rest) >= 2 and len(rest) >= (end := 2 + rest[1]):
        found[rest[0]], rest = rest[2:end].decode(errors="replace"), rest[end:]
    return Identity(*(found.get(number, "") for number in range(len(Identity._fields))))
