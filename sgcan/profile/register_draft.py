"""Drafts the read entries of a `registers` route from a DBC file's signals."""

from collections import defaultdict, deque
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from sgcan.profile.dbc_file import Dbc
from sgcan.profile.entries import LONGEST_STALE_MS, STALE_MS
from sgcan.signals.decoding import Coding
from sgcan.signals.layout import DbcSignal, Message, Signal
from sgcan.wire.can import j1939
from sgcan.wire.modbus.datatypes import DataType

Entry = dict[str, Any]
_WHOLE_TYPES = [DataType(f"{sign}int{bits}") for bits in (16, 32, 64) for sign in ("u", "")]
_CYCLES_TO_STALE = 3
_LONGEST_READ = 125


def protocol_of(message: Message, protocol: str) -> str:
    """`protocol` is that of every extended message, or empty to go by the file."""
    return (protocol or message.protocol) if message.extended else ""


def entries(file: Dbc, signals: Sequence[DbcSignal], address: int, protocol: str = "") -> list[Entry]:
    """A read entry for each signal, at consecutive addresses, with a type that holds all its raw values."""
    ids: defaultdict[int, set[int]] = defaultdict(set)  # By PGN.
    for each in file.signals.values():
        if each.message.extended:
            ids[j1939.pgn_of(each.message.can_id)].add(each.message.can_id)
    drafted = (_entry(each, protocol_of(each.message, protocol), ids) for each in signals)
    return _placed(deque(drafted), address)


def registers_of(entry: Entry) -> int:
    return DataType(entry.get("type", "uint16")).registers


def _entry(described: DbcSignal, protocol: str, ids: dict[int, set[int]]) -> Entry:
    message = described.message
    kind, scale = _type_and_scale(Coding(described, protocol).signal)
    entry: Entry = {"signal": described.name, "type": kind.name}
    if scale != 1:
        entry["scale"] = scale
    if (stale_ms := _CYCLES_TO_STALE * message.layouts * (message.cycle_ms or 0)) > STALE_MS:
        entry["stale_ms"] = min(stale_ms, LONGEST_STALE_MS)
    if protocol:
        entry[protocol] = True
        pgn, (source, destination) = j1939.pgn_of(message.can_id), message.addresses
        # A standard PGN means the same from any source, and files often give it one at random.
        is_given = {
            "source": source is not None and j1939.is_proprietary(pgn),
            "destination": destination is not None,
        }
        for key, address_in in (("source", j1939.source_of), ("destination", j1939.destination_of)):
            if (
                is_given[key] or len(set(map(address_in, ids[pgn]))) > 1
            ):  # Or the file has several with this PGN.
                entry[key] = address_in(message.can_id)
    return entry


def _placed(waiting: deque[Entry], first: int) -> list[Entry]:
    """Give the entries addresses, so that none lies across two reads of 125, from 0 or from `first`.

    A gap would make such a read fail. So where no other order fills a read exactly, an age does.
    """
    address = first
    placed: list[Entry] = []
    gaps: list[int] = []
    while waiting:
        end = address + _LONGEST_READ - max(address % _LONGEST_READ, (address - first) % _LONGEST_READ)
        for entry in _take_at_most(end - address, waiting):
            placed.append({"address": address, **entry})
            address += registers_of(entry)
        if waiting:
            gaps += range(address, end)
            address = end
    has_age = [entry["address"] for entry in placed if entry.get("stale_ms", 0) < 0xFFFF]
    placed += ({"address": at, "age_of": has_age[0]} for at in gaps if has_age)
    return sorted(placed, key=lambda entry: entry["address"])


def _take_at_most(registers: int, waiting: deque[Entry]) -> list[Entry]:
    """The first entries. If the last is too long, shorter ones before it wait instead, or else it does."""
    taken, excess = [], -registers
    while waiting and excess < 0:
        taken.append(waiting.popleft())
        excess += registers_of(taken[-1])
    for entry in reversed(taken[:]):
        if registers_of(entry) <= excess:
            excess -= registers_of(entry)
            taken.remove(entry)
            waiting.appendleft(entry)
    if excess > 0:
        waiting.appendleft(taken.pop())
    return taken


def _type_and_scale(signal: Signal) -> tuple[DataType, float]:
    """An integer type scaled by the signal's factor, if the offset is a multiple of that. Else a float."""
    step, ends = abs(signal.factor), signal.physical_range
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
