"""Warns of settings of a `registers` route that may cause exception 0B or 02, or a wrong value."""

from collections import defaultdict
from collections.abc import Iterator

from sgcan.profile.dbc_file import Dbc
from sgcan.profile.entries import ReadEntry
from sgcan.profile.filter import Filter
from sgcan.profile.ports import CanSettings, PortSettings
from sgcan.profile.register_layout import too_small
from sgcan.profile.signal_routes import RegistersSettings
from sgcan.profile.sources import CanSourceSettings
from sgcan.signals import faults
from sgcan.signals.decoding import Coding
from sgcan.signals.inbox import Match, matches_of
from sgcan.signals.layout import Message, Signal
from sgcan.signals.selection import CanWanted
from sgcan.wire.can import j1939

_MessagesByMatch = dict[Match, list[tuple[Message, set[Signal]]]]  # Each with its signals.


def about(route: RegistersSettings, port: PortSettings) -> Iterator[str]:
    addresses = [entry.address for entry in route.read] + [entry.address for entry in route.write]
    if addresses and all(30001 <= address <= 49999 for address in addresses):
        yield "addresses count from 0, as on the wire, so what a PLC calls 40001 or 30001 is address = 0"
    if route.dbc:
        yield from route.dbc.warnings
        if not (route.dbc.signals or route.dbc.messages):
            yield "`dbc` does nothing, since no entry has a `signal` from it; remove it"
    if not (isinstance(source := route.source, CanSourceSettings) and isinstance(port, CanSettings)):
        return
    filters = source.filters_on(port)
    by_match = _messages_by_match(source.dbc) if source.dbc else {}
    for entry, found in route.wanted.items():
        assert isinstance(found, CanWanted)
        coding, texts = found.coding, []
        if any(_keeps_out(part, found.match) for part in filters):
            texts.append(f"a `filter` keeps out the frames of {found.name}; widen it")
        if coding:
            texts += [*_about_range(entry, coding), *_about_other_messages(found, coding, by_match)]
        texts += _about_timing(found)
        yield from (f"address {entry.address}: {text}" for text in texts)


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


def _about_timing(found: CanWanted) -> Iterator[str]:
    stale_ms, described = found.stale * 1000, found.coding.described if found.coding else None
    if found.request_period:
        if found.stale <= found.request_period:
            yield f"{found.name} is asked for every {found.request_period * 1000:g} ms; raise `stale_ms`"
    elif described and (message := described.message).cycle_ms:
        cycles = message.layouts if described.multiplexer_values else 1
        if stale_ms <= cycles * (message.cycle_ms or 0):
            in_turn = f", with {cycles} multiplexer values in turn" if cycles > 1 else ""
            yield f"{message.name} comes every {message.cycle_ms:g} ms{in_turn}; raise `stale_ms`"


def _about_range(entry: ReadEntry, coding: Coding) -> Iterator[str]:
    name, limits = coding.described.name, coding.described.limits
    if problem := too_small(entry, coding):
        yield problem if limits else f"by its bits, {problem}"
    if limits and limits[0] < 0 <= coding.signal.physical_range[0]:
        yield (
            f"{name} is unsigned, yet its range is negative, from {limits[0]:g}; "
            "if the device sends it signed, change + to - in the DBC file"
        )


def _about_other_messages(found: CanWanted, coding: Coding, by_match: _MessagesByMatch) -> Iterator[str]:
    message, match = coding.described.message, found.match
    for other, signals in by_match.get(match, ()) if message is not faults.MESSAGE else ():
        if coding.described.signal not in signals:
            has_its_id = other.can_id == message.can_id
            remedy = (
                "the file gives both one ID; remove one" if has_its_id else "set `source` or `destination`"
            )
            yield f"frames of {other.name} would pass for {message.name}; {remedy}"
            return
    source, _ = message.addresses
    if match.is_pgn and match.source is None and source is not None and j1939.is_proprietary(match.number):
        yield f"another maker's PGN {match.number} would pass for {message.name}; set source = 0x{source:02X}"
