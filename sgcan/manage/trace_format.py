"""Decodes trace entries for a person: for `--trace`, `sgcan monitor` and the console."""

import time
from collections.abc import Iterator
from typing import Any

from sgcan.contract.drops import Reason
from sgcan.contract.trace import TraceEntry
from sgcan.system.text import escaped
from sgcan.wire.can.frame import Frame, frames_in
from sgcan.wire.modbus import rtu


def _frame_as_text(frame: Frame) -> str:
    return str(frame) if frame.remote else f"{str(frame).partition('#')[0]}#{escaped(frame.data)}"


def rows(entry: TraceEntry, as_text: bool = False) -> Iterator[dict[str, Any]]:
    """An entry as JSON objects: one for each CAN frame, read or write of bytes, Modbus message or drop.

    Their `text` shows bytes in hex. With `as_text` it shows characters, and escapes the unprintable ones.
    """
    row: dict[str, Any] = {"time": entry.time, "source": entry.source, "kind": entry.kind}
    as_text &= entry.kind != "modbus"
    frames = [_frame_as_text(frame) if as_text else str(frame) for frame in frames_in(entry.frames)]
    data = escaped(entry.data) if as_text else entry.data.hex(" ").upper()
    if entry.kind == "modbus":
        text = f"{entry.note}: {rtu.describe(entry.data)}"
        yield row | {"text": text, "rtu": rtu.add_crc(entry.data).hex(" ").upper(), "segments": frames}
    elif entry.kind == "drop":
        sample = " ".join(frames) or data
        if entry.note == Reason.ONE_WAY:  # The profile asks for this, so it is not a fault.
            row["kind"] = "ignore"
        yield row | {"text": f"{entry.note} x{entry.amount} {sample}".rstrip(), "reason": entry.note}
    elif frames:
        yield from (row | {"text": frame, "can": True} for frame in frames)
    else:
        yield row | {"text": data}


def line(row: dict[str, Any]) -> str:
    """One of those rows as a line of text."""
    clock = time.strftime("%H:%M:%S", time.localtime(row["time"])) + f"{row['time'] % 1:.6f}"[1:5]
    return f"{clock} {row['source']:<10} {row['kind']:<6} {row['text']}"
