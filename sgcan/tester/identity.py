"""Read Device Identification (function 43, section 6.21).

By it a master knows an `sgcan slave`, and learns how its last write arrived there.
"""

import re
from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple

from sgcan.version import __version__
from sgcan.wire.modbus import rtu

Transact = Callable[[bytes], Awaitable[bytes | None]]  # Sends a request, and gives its reply.
_BASIC, _EXTENDED, _ONE_OBJECT = 1, 3, 4  # What a request may ask for. 2 is "regular".
_CONFORMITY = 0x83  # Extended objects too, in a stream or singly.
_LAST_WRITE = 0x80  # The first of the objects that are left to a vendor.
_VALUES_TOLD = 16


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


def answer(request: bytes, unit: int, has_map: bool, last_write: Sequence[int]) -> bytes:
    """The slave's reply. `last_write` is an address, and the values from there."""
    code, first = request[3:5]
    if not _BASIC <= code <= _ONE_OBJECT:
        return rtu.exception(request, rtu.ILLEGAL_VALUE)
    objects = dict(enumerate(Identity("sgcan", f"slave {unit}{' with a map' * has_map}", __version__)))
    if code >= _EXTENDED:
        objects[_LAST_WRITE] = " ".join(map(str, last_write[: 1 + _VALUES_TOLD]))
    if code == _ONE_OBJECT and first not in objects:
        return rtu.exception(request, rtu.ILLEGAL_ADDRESS)
    first = first if first in objects else 0
    numbers = [first] if code == _ONE_OBJECT else [number for number in objects if number >= first]
    listed = b"".join(bytes([number, len(objects[number])]) + objects[number].encode() for number in numbers)
    return request[:4] + bytes([_CONFORMITY, 0, 0, len(numbers)]) + listed


async def identify(transact: Transact, unit: int) -> Identity:
    found = await _objects(transact, unit, _BASIC, 0)
    return Identity(*(found.get(number, "") for number in range(len(Identity._fields))))


async def last_write(transact: Transact, unit: int) -> list[int]:
    """Of an `sgcan slave`: the address, and the first values."""
    found = await _objects(transact, unit, _ONE_OBJECT, _LAST_WRITE)
    return [*map(int, re.findall(r"[0-9]+", found.get(_LAST_WRITE, "")))]


async def _objects(transact: Transact, unit: int, code: int, first: int) -> dict[int, str]:
    """What the reply says, as far as it is whole."""
    reply = await transact(bytes([unit]) + rtu.READ_DEVICE_ID + bytes([code, first])) or b""
    found, rest = {}, reply[8:]
    while len(rest) >= 2 and len(rest) >= (end := 2 + rest[1]):
        found[rest[0]], rest = rest[2:end].decode(errors="replace"), rest[end:]
    return found
