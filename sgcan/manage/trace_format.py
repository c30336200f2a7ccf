"""Decodes trace entries for a person: for `--trace`, `sgcan monitor` and the console."""

import time
from collections.abc import Iterator
from typing import Any

from sgcan.ports.trace import Sighting
from sgcan.wire.can.frame import frames_in
from sgcan.wire.modbus import rtu


def entries(seen: Sighting) -> Iterator[dict[str, Any]]:
    """One for each frame, piece of a stream, Modbus message or drop."""
    entry: dict[str, Any] = {"time": seen.time, "source": seen.source, "kind": seen.kind}
    frames = [str(frame) for frame in frames_in(seen.frames)]
    if seen.kind == "modbus":
        text = f"{seen.note}: {rtu.describe(seen.data)}"
        yield entry | {"text": text, "rtu": rtu.seal(seen.data).hex(" ").upper(), "segments": frames}
    elif seen.kind == "drop":
        sample = " ".join(frames) or seen.data.hex(" ").upper()
        yield entry | {"text": f"{seen.note} x{seen.amount} {sample}".rstrip(), "reason": seen.note}
    elif frames:
        yield from (entry | {"text": frame, "can": True} for frame in frames)
    else:
        yield entry | {"text": seen.data.hex(" ").upper()}


def line(entry: dict[str, Any]) -> str:
    clock = time.strftime("%H:%M:%S", time.localtime(entry["time"])) + f"{entry['time'] % 1:.6f}"[1:5]
    return f"{clock} {entry['source']:<10} {entry['kind']:<6} {entry['text']}"
