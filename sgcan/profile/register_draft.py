"""Drafts the read entries of a `registers` route from a DBC file's signals."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

from sgcan.profile.dbc_file import Dbc
from sgcan.profile.entries import LONGEST_STALE_MS, STALE_MS
from sgcan.signals.dbc import DbcSignal
from sgcan.signals.layout import Signal
from sgcan.wire.can import j1939
from sgcan.wire.modbus.datatypes import DataType

_WHOLE_TYPES = [DataType(f"{sign}int{bits}") for bits in (16, 32, 64) for sign in ("u", "")]
_CYCLES_TO_STALE = 3


def entries(
    file: Dbc, signals: Sequence[DbcSignal], address: int, all_j1939: bool
) -> Iterator[dict[str, Any]]:
    """A read entry for each signal, at consecutive addresses, with a type that holds all its raw values."""
    ids: defaultdict[int, set[int]] = defaultdict(set)  # By PGN.
    for each in file.signals.values():
        if each.message.extended:
            ids[j1939.pgn_of(each.message.can_id)].add(each.message.can_id)
    for each in signals:
        kind, scale = _type_and_scale(each.signal)
        entry: dict[str, Any] = {"address": address, "signal": each.name, "type": kind.name}
        if scale != 1:
            entry["scale"] = scale
        message = each.message
        if (stale_ms := _CYCLES_TO_STALE * message.layouts * (message.cycle_ms or 0)) > STALE_MS:
            entry["stale_ms"] = min(stale_ms, LONGEST_STALE_MS)
        if message.is_j1939 or (all_j1939 and message.extended):
            entry["j1939"] = True
            with_its_pgn = ids[j1939.pgn_of(message.can_id)]
            for key, address_in in (("source", j1939.source_of), ("destination", j1939.destination_of)):
                if len(set(map(address_in, with_its_pgn))) > 1:  # The file has several with this PGN.
                    entry[key] = address_in(message.can_id)
        yield entry
        address += kind.registers


def _type_and_scale(signal: Signal) -> tuple[DataType, float]:
    """An integer type scaled by the signal's factor, if the offset is a multiple of that. Else a float."""
    step = abs(signal.factor)
    ends = [raw * signal.factor + signal.offset for raw in signal.raw_range]
    is_exact = signal.bits <= 48 or all(isinstance(end, int) for end in ends)  # A float has 53 bits.
    if is_exact and not signal.is_float and 1e-30 < step < 1e18:
        offset_in_steps = Fraction(str(signal.offset)) / Fraction(str(step))
        stored = [raw * (1 if signal.factor > 0 else -1) + offset_in_steps for raw in signal.raw_range]
        for kind in _WHOLE_TYPES if offset_in_steps.denominator == 1 else ():
            if all(map(kind.holds, stored)):
                return kind, step
    single = DataType("float32")
    is_enough = signal.bits <= (32 if signal.is_float else 16) and all(map(single.holds, ends))
    return single if is_enough else DataType("float64"), 1
