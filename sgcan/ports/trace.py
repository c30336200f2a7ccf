"""Shows traffic to whoever watches. While nobody does, it costs one test of an empty list."""

import time
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

from sgcan.contract.drops import Drop
from sgcan.wire.can.frame import frames_in
from sgcan.wire.modbus import rtu

_SAMPLE = 64


class Sighting(NamedTuple):
    time: float
    source: str  # A port's or a route's name.
    kind: Literal["rx", "tx", "modbus", "drop"]
    data: bytes
    frames: bytes = b""  # The batch itself, or a Modbus message's segments.
    note: str = ""
    amount: int = 0

    def entries(self) -> Iterator[dict[str, Any]]:
        """One for each frame, piece of a stream, Modbus message or drop."""
        entry: dict[str, Any] = {"time": self.time, "source": self.source, "kind": self.kind}
        frames = [str(frame) for frame in frames_in(self.frames)]
        if self.kind == "modbus":
            text = f"{self.note}: {rtu.describe(self.data)}"
            yield entry | {"text": text, "rtu": rtu.seal(self.data).hex(" ").upper(), "segments": frames}
        elif self.kind == "drop":
            sample = " ".join(frames) or self.data.hex(" ").upper()
            yield entry | {"text": f"{self.note} x{self.amount} {sample}".rstrip(), "reason": self.note}
        elif frames:
            yield from (entry | {"text": frame, "can": True} for frame in frames)
        else:
            yield entry | {"text": self.data.hex(" ").upper()}


def line(entry: dict[str, Any]) -> str:
    clock = time.strftime("%H:%M:%S", time.localtime(entry["time"])) + f"{entry['time'] % 1:.6f}"[1:5]
    return f"{clock} {entry['source']:<10} {entry['kind']:<6} {entry['text']}"


class Tracer:
    def __init__(self) -> None:
        self.watchers: list[Callable[[Sighting], None]] = []

    def show(self, sighting: Sighting) -> None:
        for watcher in tuple(self.watchers):
            watcher(sighting)

    def traffic(self, source: str, kind: Literal["rx", "tx"], data: bytes, can: bool) -> None:
        self.show(Sighting(time.time(), source, kind, b"" if can else data, data if can else b""))

    def dropped(self, source: str, drop: Drop) -> None:
        data, frames = drop.data[:_SAMPLE], drop.frames[: 8 * 13]
        self.show(Sighting(time.time(), source, "drop", data, frames, drop.reason.value, drop.count))
