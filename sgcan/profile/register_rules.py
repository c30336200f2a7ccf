"""Checks the entries of a `registers` route against its DBC file, its bus and each other."""

from collections import defaultdict
from collections.abc import Iterator

from sgcan.profile.data_types import orders_clash
from sgcan.profile.dbc_file import Dbc
from sgcan.profile.entries import ReadEntry, WriteEntry
from sgcan.profile.errors import Key, Mistake, index_in_list
from sgcan.profile.filter import Filter
from sgcan.profile.ports import CanSettings, PortSettings
from sgcan.profile.register_layout import Mapped, all_mapped, mapped
from sgcan.profile.routes import RegistersSettings, filters_of
from sgcan.signals.dbc import DbcSignal, Message
from sgcan.signals.inbox import Match, matches_of
from sgcan.signals.layout import Signal
from sgcan.wire.can import j1939
from sgcan.wire.can.frame import MAX_STANDARD_ID
from sgcan.wire.modbus.rtu import ADDRESSES

Mistakes = Iterator[Mistake]
_MessagesByMatch = dict[Match, list[tuple[Message, set[Signal]]]]  # Each with its signals.
_ORDERS = ("word_order", "byte_order")
_NEED_J1939 = ("source", "destination", "j1939_codes")
_KEYS_USED = {  # The further keys that each of the three kinds of read entry may have.
    "signal": ("type", "scale", *_ORDERS, "stale_ms", "j1939", *_NEED_J1939),
    "can_id": ("length", "frame_type", "stale_ms", "j1939", "source", "destination"),
    "age_of": ("type", *_ORDERS),
}
_MOST_SUGGESTIONS = 20  # Each suggestion may compare thousands of names.


def check_route(at: Key, route: RegistersSettings, ports: list[PortSettings]) -> Mistakes:
    masters, bus = ports
    if not isinstance(masters, CanSettings):
        for name in route.model_fields_set & {"frame_type", "first_counter", "segment_timeout_ms"}:
            remedy = "move it into the entries" if name == "frame_type" else "remove it"
            yield Mistake((*at, name), f"here, this key is for masters on a CAN port; {remedy}")
    if not route.read and not route.write:
        yield Mistake(
            at, "add `read`, `write` or both; `sgcan registers draft` makes entries from a DBC file"
        )
    if route.write and isinstance(bus, CanSettings) and bus.listen_only:
        yield Mistake((*at, "write"), f'port "{route.between[1]}" is `listen_only`; remove one of the two')
    reads = {(*at, "read", index_in_list(n)): entry for n, entry in enumerate(route.read)}
    writes = {(*at, "write", index_in_list(n)): entry for n, entry in enumerate(route.write)}
    yield from _check_addresses({**reads, **writes})
    yield from _check_names(reads, route)
    stale_ms = {
        entry.address: entry.stale_ms or route.stale_ms for entry in route.read if entry.age_of is None
    }
    for key, entry in reads.items():
        if wrong_keys := _check_keys(key, entry):
            yield from wrong_keys
        elif entry.age_of is not None:
            yield from _check_age(key, entry, stale_ms.get(entry.age_of))
        else:
            yield from _check_read(key, entry, route)
    for key, write in writes.items():
        yield from _check_write(key, write)


def _check_addresses(entries: dict[Key, ReadEntry | WriteEntry]) -> Mistakes:
    def span(entry: ReadEntry | WriteEntry) -> str:
        name = getattr(entry, "signal", None) or (
            f"{entry.can_id:#x}" if entry.can_id is not None else "age_of"
        )
        kind = "write" if isinstance(entry, WriteEntry) else "read"
        last = entry.addresses[-1]
        return f"{kind} entry {name} at {entry.address}" + (f"-{last}" if last > entry.address else "")

    owners: dict[int, ReadEntry | WriteEntry] = {}
    for key, entry in entries.items():
        addresses = entry.addresses
        if addresses[-1] >= ADDRESSES:
            yield Mistake(
                (*key, "address"), f"its {len(addresses)} registers go beyond {ADDRESSES - 1}; lower it"
            )
        elif other := next(filter(None, map(owners.get, addresses)), None):
            yield Mistake((*key, "address"), f"{span(entry)} overlaps {span(other)}; move one")
        owners |= {address: owners.get(address, entry) for address in addresses}


def _check_names(entries: dict[Key, ReadEntry], route: RegistersSettings) -> Mistakes:
    dbc = route.dbc
    unknown = (
        (key, e.signal) for key, e in entries.items() if e.signal and not (dbc and e.signal in dbc.signals)
    )
    for number, (key, name) in enumerate(unknown):
        if dbc is None:
            yield Mistake((*key, "signal"), 'a signal needs the route\'s DBC file; add dbc = "FILE.dbc"')
            return
        remedy = f"; {dbc.suggest(name)}" if number < _MOST_SUGGESTIONS else ""
        yield Mistake((*key, "signal"), f'{dbc} has no signal "{name[:100]}"{remedy}')


def _check_keys(at: Key, entry: ReadEntry) -> list[Mistake]:
    """Check that an entry's keys go together."""
    given = [key for key, field in ReadEntry.model_fields.items() if getattr(entry, key) != field.default]
    kinds = [key for key in given if key in _KEYS_USED]
    if len(kinds) != 1:
        return [Mistake(at, "write just one of `signal`, `can_id` and `age_of`")]
    if unused := [key for key in given if key not in ("address", *kinds, *_KEYS_USED[kinds[0]])]:
        return [Mistake((*at, key), f"this does nothing with `{kinds[0]}`; remove it") for key in unused]
    if entry.word_order and entry.byte_order and orders_clash(entry.word_order, entry.byte_order):
        return [Mistake((*at, "byte_order"), "ABCD and the like set both orders; remove one of the two keys")]
    needing = [key for key in given if key in _NEED_J1939 and not entry.j1939]
    return [Mistake((*at, key), "this needs j1939 = true") for key in needing]


def _check_age(at: Key, entry: ReadEntry, stale_ms: float | None) -> Mistakes:
    """`stale_ms` belongs to the entry that `age_of` points at, and is None if there is no such entry."""
    if stale_ms is None:
        yield Mistake((*at, "age_of"), "write the `address` of a read entry that has `signal` or `can_id`")
    elif entry.type not in ("uint16", "uint32"):
        yield Mistake((*at, "type"), "an age is a uint16 or a uint32")
    elif stale_ms >= entry.data_type.limits[1]:
        yield Mistake(
            (*at, "type"), 'this age could never pass its entry\'s `stale_ms`; write type = "uint32"'
        )


def _check_read(at: Key, entry: ReadEntry, route: RegistersSettings) -> Mistakes:
    if entry.signal and not (route.dbc and entry.signal in route.dbc.signals):
        return
    yield from _check_frame_type(at, entry)
    found = mapped(entry, route)
    if entry.j1939:
        yield from _check_j1939(at, found)
    if entry.type == "hex" and entry.scale != 1:
        yield Mistake((*at, "scale"), "type hex has no scale; write uint16")
    if dbc_signal := found.dbc_signal:
        if dbc_signal.flaw:
            yield Mistake((*at, "signal"), f"{dbc_signal.name} cannot be read: {dbc_signal.flaw}")
        elif dbc_signal.limits and (problem := _too_small(found, dbc_signal)):
            yield Mistake((*at, "type"), problem)


def _check_j1939(at: Key, found: Mapped) -> Mistakes:
    can_id, pgn = found.entry.can_id, found.match.number
    if can_id is not None and can_id <= j1939.MAX_PGN:
        remedy = f"for PGN {can_id} write a whole ID, such as 0x{0x18000000 | can_id << 8:08X}"
        yield Mistake((*at, "can_id"), f"this looks like a PGN, and not an ID; {remedy}")
    elif not found.match.extended:
        yield Mistake((*at, "j1939"), f"{found.name} has a standard ID, and J1939 has only extended ones")
    elif found.entry.destination is not None and j1939.destination_of(pgn << 8) is None:
        yield Mistake((*at, "destination"), f"PGN {pgn} is always broadcast; remove it")


def _check_frame_type(at: Key, entry: ReadEntry | WriteEntry) -> Mistakes:
    if entry.frame_type == "standard" and (entry.can_id or 0) > MAX_STANDARD_ID:
        yield Mistake((*at, "can_id"), "standard IDs end at 0x7FF; lower it, or remove `frame_type`")


def _check_write(at: Key, entry: WriteEntry) -> Mistakes:
    yield from _check_frame_type(at, entry)
    if entry.period_ms is None:
        if entry.hold_ms:
            yield Mistake((*at, "hold_ms"), "this needs `period_ms`; without it, the frame is sent once")
    elif entry.hold_ms is None:
        yield Mistake((*at, "period_ms"), "add `hold_ms`, after which a frame that is not written stops")
    elif entry.hold_ms <= entry.period_ms:
        yield Mistake((*at, "hold_ms"), "the frame would stop before it repeats; write more than `period_ms`")


def _too_small(found: Mapped, dbc_signal: DbcSignal) -> str:
    """Why the entry's type cannot hold every value of its signal. Empty if it can."""
    entry, signal = found.entry, dbc_signal.signal
    lowest, highest = signal.raw_range
    if codes := found.codes:
        highest = codes[-1][0] - 1
    low, high = sorted(raw * signal.factor + signal.offset for raw in (lowest, highest))
    if dbc_signal.limits and max(low, dbc_signal.limits[0]) <= min(high, dbc_signal.limits[1]):
        low, high = max(low, dbc_signal.limits[0]), min(high, dbc_signal.limits[1])
    kind = entry.data_type
    if all(kind.holds(value / found.divisor) for value in (low, high)):
        return ""
    needs_sign = kind.name.startswith(("uint", "hex")) and min(low / entry.scale, high / entry.scale) < 0
    return (
        f"{dbc_signal.name} goes from {low:.10g} to {high:.10g}, and at scale {entry.scale:g} {kind.name} "
        f"is too small for that; use a {'signed type' if needs_sign else 'larger type or scale'}"
    )


def warnings(route: RegistersSettings, bus: CanSettings) -> Iterator[str]:
    """Warn of settings that are allowed, but may cause exception 0B or 02, or the wrong signal's value."""
    addresses = [entry.address for entry in route.read] + [entry.address for entry in route.write]
    if addresses and all(30001 <= address <= 49999 for address in addresses):
        yield "addresses count from 0, as on the wire, so what a PLC calls 40001 or 30001 is address = 0"
    entries, filters = all_mapped(route).values(), filters_of(route, route.between[1], bus)
    for found in entries:
        if any(_keeps_out(part, found.match) for part in filters):
            yield f"address {found.entry.address}: a `filter` keeps out the frames of {found.name}; widen it"
    signals = [(found, found.dbc_signal) for found in entries if found.dbc_signal]
    if route.dbc and not signals:
        yield "`dbc` does nothing, since no entry has a `signal`; remove it"
    by_match = _messages_by_match(route.dbc) if route.dbc else {}
    for found, dbc_signal in signals:
        yield from (
            f"address {found.entry.address}: {text}" for text in _signal_warnings(found, dbc_signal, by_match)
        )


def _keeps_out(part: Filter, match: Match) -> bool:
    """Whether its ID ranges reject every such frame. A PGN has many IDs, so any range may let it in."""
    ranges = part.passable(match.extended)
    return not any(match.is_pgn or low <= match.number <= high for low, high in ranges)


def _messages_by_match(dbc: Dbc) -> _MessagesByMatch:
    by_message: defaultdict[Message, set[Signal]] = defaultdict(set)
    for each in dbc.signals.values():
        by_message[each.message].add(each.signal)
    by_match: _MessagesByMatch = defaultdict(list)
    for message, signals in by_message.items():
        for match in matches_of(message.can_id, message.extended):
            by_match[match].append((message, signals))
    return by_match


def _signal_warnings(found: Mapped, dbc_signal: DbcSignal, by_match: _MessagesByMatch) -> Iterator[str]:
    entry, message = found.entry, dbc_signal.message
    if not dbc_signal.limits and (problem := _too_small(found, dbc_signal)):
        yield f"by its bits, {problem}"
    cycles = message.layouts if dbc_signal.multiplexer_values else 1
    if message.cycle_ms and found.stale <= cycles * message.cycle_ms / 1000:
        in_turn = f", with {cycles} multiplexer values in turn" if cycles > 1 else ""
        yield f"{message.name} comes every {message.cycle_ms:g} ms{in_turn}; raise `stale_ms`"
    if message.is_j1939 and "j1939" not in entry.model_fields_set:
        yield f'{message.name} is J1939, so "not available" would pass for a value; set `j1939` either way'
    for other, signals in by_match.get(found.match, ()):
        if entry.source in (None, j1939.source_of(other.can_id)) and dbc_signal.signal not in signals:
            has_its_id = other.can_id == message.can_id
            remedy = (
                "the file gives both one ID; remove one" if has_its_id else "set `source` or `destination`"
            )
            yield f"frames of {other.name} would pass for {message.name}; {remedy}"
            break
