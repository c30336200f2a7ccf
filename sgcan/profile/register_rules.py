"""Checks the entries of a `registers` route against its DBC file, its bus and each other."""

from collections.abc import Iterator

from sgcan.profile.dbc import Described
from sgcan.profile.entries import ADDRESSES, ReadEntry, WriteEntry
from sgcan.profile.errors import Key, Mistake, place_in_list
from sgcan.profile.ports import CanSettings, PortSettings
from sgcan.profile.register_layout import Mapped, all_mapped, mapped
from sgcan.profile.routes import RegistersSettings
from sgcan.wire.can.frame import MAX_STANDARD_ID

Mistakes = Iterator[Mistake]
_ORDERS = ("word_order", "byte_order")
_KEYS_USED = {  # By the key that makes an entry what it is.
    "signal": ("type", "scale", *_ORDERS, "stale_ms", "j1939", "source", "j1939_codes"),
    "can_id": ("length", "frame_type", "stale_ms", "j1939", "source"),
    "age_of": ("type", *_ORDERS),
}
_MOST_SUGGESTIONS = 20  # Each compares names by the thousand.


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
    reads = {(*at, "read", place_in_list(n)): entry for n, entry in enumerate(route.read)}
    writes = {(*at, "write", place_in_list(n)): entry for n, entry in enumerate(route.write)}
    yield from _check_addresses({**reads, **writes})
    yield from _check_names(reads, route)
    with_ages = {entry.address for entry in route.read if entry.age_of is None}
    for key, entry in reads.items():
        yield from _check_keys(key, entry) or _check_read(key, entry, route, with_ages)
    for key, write in writes.items():
        yield from _check_write(key, write)


def _check_addresses(entries: dict[Key, ReadEntry | WriteEntry]) -> Mistakes:
    def span(entry: ReadEntry | WriteEntry) -> str:
        name = getattr(entry, "signal", None) or (
            f"{entry.can_id:#x}" if entry.can_id is not None else "an age"
        )
        last = entry.address + entry.registers - 1
        return f"{name} at {entry.address}" + (f"-{last}" if last > entry.address else "")

    owners: dict[int, ReadEntry | WriteEntry] = {}
    for key, entry in entries.items():
        addresses = range(entry.address, entry.address + entry.registers)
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
    """Whether its keys go together."""
    given = [key for key, field in ReadEntry.model_fields.items() if getattr(entry, key) != field.default]
    kinds = [key for key in given if key in _KEYS_USED]
    if len(kinds) != 1:
        return [Mistake(at, "write just one of `signal`, `can_id` and `age_of`")]
    if unused := [key for key in given if key not in ("address", *kinds, *_KEYS_USED[kinds[0]])]:
        return [Mistake((*at, key), f"this does nothing with `{kinds[0]}`; remove it") for key in unused]
    needing = [key for key in given if key in ("source", "j1939_codes") and not entry.j1939]
    return [Mistake((*at, key), "this needs j1939 = true") for key in needing]


def _check_read(at: Key, entry: ReadEntry, route: RegistersSettings, with_ages: set[int]) -> Mistakes:
    if entry.age_of is not None:
        if entry.age_of not in with_ages:
            yield Mistake(
                (*at, "age_of"), "write the `address` of a read entry that has `signal` or `can_id`"
            )
        if entry.type not in ("uint16", "uint32"):
            yield Mistake((*at, "type"), "an age is a uint16 or a uint32")
        return
    if entry.signal and not (route.dbc and entry.signal in route.dbc.signals):
        return
    yield from _check_frame_type(at, entry)
    found = mapped(entry, route)
    if entry.j1939 and not found.match.extended:
        yield Mistake((*at, "j1939"), f"{found.name} has a standard ID, and J1939 has only extended ones")
    if entry.type == "hex" and entry.scale != 1:
        yield Mistake((*at, "scale"), "type hex has no scale; write uint16")
    if described := found.described:
        if described.flaw:
            yield Mistake((*at, "signal"), f"{described.name} cannot be read: {described.flaw}")
        elif described.limits and (problem := _too_small(found, described)):
            yield Mistake((*at, "type"), problem)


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


def _too_small(found: Mapped, described: Described) -> str:
    """Why its type cannot hold every value of its signal, if it cannot."""
    entry, signal = found.entry, described.signal
    lowest, highest = signal.raw_range
    if codes := found.codes:
        highest = codes[-1][0] - 1
    low, high = sorted(raw * signal.factor + signal.offset for raw in (lowest, highest))
    if described.limits and max(low, described.limits[0]) <= min(high, described.limits[1]):
        low, high = max(low, described.limits[0]), min(high, described.limits[1])
    kind = entry.data_type
    if all(kind.holds(value / found.divisor) for value in (low, high)):
        return ""
    needs_sign = kind.name.startswith(("uint", "hex")) and min(low / entry.scale, high / entry.scale) < 0
    return (
        f"{described.name} goes from {low:.10g} to {high:.10g}, and at scale {entry.scale:g} {kind.name} "
        f"is too small for that; use a {'signed type' if needs_sign else 'larger type or scale'}"
    )


def warnings(route: RegistersSettings) -> Iterator[str]:
    """What is allowed, but may bring exception 0B."""
    for found in all_mapped(route).values():
        if not (described := found.described):
            continue
        where, cycle_ms = f"address {found.entry.address}", described.message.cycle_ms
        if not described.limits and (problem := _too_small(found, described)):
            yield f"{where}: by its bits, {problem}"
        if cycle_ms and found.stale <= cycle_ms / 1000:
            yield f"{where}: {described.message.name} comes every {cycle_ms:g} ms; raise `stale_ms`"
    if route.dbc and not any(entry.signal for entry in route.read):
        yield "`dbc` does nothing, since no entry has a `signal`; remove it"
