"""Signals in a frame's data, as a DBC file describes them. cantools takes their bits out."""

import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

_LARGEST_FLOAT = {32: 3.4028234663852886e38, 64: sys.float_info.max}


class Signal(NamedTuple):
    """Its physical value is its raw one times `factor`, plus `offset`."""

    name: str
    start: int  # As in a DBC file: its lowest bit, or if it is big-endian its highest.
    bits: int
    big_endian: bool = False
    signed: bool = False
    is_float: bool = False
    factor: float = 1
    offset: float = 0

    @property
    def _first_bit(self) -> int:
        """Its first bit's position, counted from each byte's top if big-endian, else from the bottom."""
        return self.start ^ 7 if self.big_endian else self.start

    @property
    def bytes_needed(self) -> int:
        """The length of the shortest frame that has all of it."""
        return (self._first_bit + self.bits + 7) // 8

    @property
    def mask(self) -> int:
        """Its bits in eight bytes of data, read as one little-endian number."""
        ones = (1 << self.bits) - 1
        if not self.big_endian:
            return ones << self.start
        return int.from_bytes((ones << 64 - self._first_bit - self.bits).to_bytes(8), "little")

    @property
    def raw_range(self) -> tuple[float, float]:
        if self.is_float:
            return -_LARGEST_FLOAT[self.bits], _LARGEST_FLOAT[self.bits]
        if self.signed:
            return -(1 << self.bits - 1), (1 << self.bits - 1) - 1
        return 0, (1 << self.bits) - 1


# Which frames of a multiplexed message carry a signal: those in which each of these multiplexers has one of
# its values. `()` stands for every frame.
MuxValues = tuple[tuple[Signal, frozenset[int]], ...]


def is_within(inner: MuxValues, outer: MuxValues) -> bool:
    """Whether every frame that `inner` selects is also selected by `outer`."""
    inner_values = dict(inner)
    return all(signal in inner_values and inner_values[signal] <= values for signal, values in outer)


class Decoder:
    """Gives the raw values of some signals, all of which lie in eight bytes. They may overlap."""

    def __init__(self, signals: Iterable[Signal]) -> None:
        from cantools import database
        from cantools.database.conversion import BaseConversion

        def converted(signal: Signal) -> database.Signal:
            return database.Signal(
                signal.name,
                signal.start,
                signal.bits,
                "big_endian" if signal.big_endian else "little_endian",
                signal.signed,
                conversion=BaseConversion.factory(is_float=signal.is_float),
            )

        self._messages = [
            database.Message(0, "", 8, list(map(converted, layer)), strict=False)
            for layer in _without_overlaps(signals)
        ]

    def decode(self, data: bytes) -> dict[str, Any]:
        """The raw values by signal name. `data` must be padded to eight bytes."""
        found: dict[str, Any] = {}
        for message in self._messages:
            found |= message.decode_simple(data, decode_choices=False, scaling=False)
        return found


def _without_overlaps(signals: Iterable[Signal]) -> list[list[Signal]]:
    """Split the signals into groups without overlaps, since cantools misreads signals that overlap."""
    layers: list[list[Signal]] = []
    for signal in dict.fromkeys(signals):
        free = (layer for layer in layers if not any(signal.mask & other.mask for other in layer))
        if layer := next(free, None):
            layer.append(signal)
        else:
            layers.append([signal])
    return layers
