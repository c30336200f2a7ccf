"""What each read entry of a `registers` route stands for, once its signal is looked up."""

import functools
import math
from fractions import Fraction
from typing import NamedTuple

from sgcan.profile.dbc_file import Dbc
from sgcan.profile.entries import ReadEntry, is_extended
from sgcan.signals import faults
from sgcan.signals.decoding import Coding
from sgcan.signals.inbox import Match
from sgcan.signals.layout import J1939, NMEA2000, DbcSignal, Message
from sgcan.signals.selection import Wanted
from sgcan.wire.can import j1939, nmea2000
from sgcan.wire.can.frame import id_as_text

_EXACT_IN_A_FLOAT = 2**52


class Mapped(NamedTuple):
    """A read entry that has `signal` or `can_id`, with what it wants from the bus."""

    entry: ReadEntry
    name: str
    protocol: str
    wanted: Wanted

    @property
    def dbc_signal(self) -> DbcSignal | None:
        return self.wanted.coding.described if self.wanted.coding else None

    @property
    def scaling(self) -> tuple[int, int, int | Fraction]:
        """A factor, an offset and a divisor, which give the register's value from the raw one.

        They are whole numbers, since in floats 0.15 / 0.1 is below 1.5. The divisor is a Fraction where a
        float would lose digits of the result.
        """
        assert self.wanted.coding is not None
        signal = self.wanted.coding.signal
        factor, offset, divisor = _in_whole_numbers(signal.factor, signal.offset, self.entry.scale)
        is_long = (abs(factor) << signal.bits) + abs(offset) > _EXACT_IN_A_FLOAT and not signal.is_float
        return factor, offset, Fraction(divisor) if is_long else divisor


@functools.lru_cache(maxsize=1024)
def _in_whole_numbers(factor: float, offset: float, scale: float) -> tuple[int, int, int]:
    exact_factor, exact_offset = (Fraction(str(each)) / Fraction(str(scale)) for each in (factor, offset))
    divisor = math.lcm(exact_factor.denominator, exact_offset.denominator)
    return int(exact_factor * divisor), int(exact_offset * divisor), divisor


def age_name(name: str) -> str:
    return f"Age of {name}"


def signal_named(name: str, dbc: Dbc | None) -> DbcSignal | None:
    return (dbc.signals.get(name) if dbc else None) or faults.SIGNALS.get(name)


def mapped(entry: ReadEntry, dbc: Dbc | None, stale_ms: float) -> Mapped:
    """Look up what an entry refers to. It must not have `age_of`, and its signal must exist and be sound."""
    if described := signal_named(entry.signal or "", dbc):
        name, message = described.name, described.message
    else:
        assert entry.can_id is not None
        message = Message("", entry.can_id, is_extended(entry.can_id, entry.frame_type), entry.length)
        is_pgn = entry.j1939 or entry.nmea2000
        name = f"PGN {j1939.pgn_of(entry.can_id)}" if is_pgn else id_as_text(entry.can_id, message.extended)
    if entry.source is not None:
        name += f" from {entry.source}"
    if entry.destination is not None:
        name += f" to {entry.destination}"
    protocol = protocol_of(entry, message)
    wanted = Wanted(
        _match(entry, message, protocol),
        stale=(entry.stale_ms or stale_ms) / 1000,
        coding=Coding(described, protocol if entry.j1939_codes else "", entry.invalid) if described else None,
        request_period=entry.request_ms / 1000 if entry.request_ms else None,
        has_instances=protocol == NMEA2000,
    )
    return Mapped(entry, name, protocol, wanted)


def protocol_of(entry: ReadEntry, message: Message) -> str:
    """What the entry says, or else what the DBC file does."""
    if entry.j1939 or entry.nmea2000:
        return J1939 if entry.j1939 else NMEA2000
    is_denied = entry.j1939 is False or (entry.nmea2000 is False and message.protocol == NMEA2000)
    return "" if is_denied else message.protocol


def _match(entry: ReadEntry, message: Message, protocol: str) -> Match:
    if not protocol:
        return Match(message.extended, message.can_id)
    pgn, addresses = j1939.pgn_of(message.can_id), [entry.source, entry.destination]
    if not (entry.j1939 or entry.nmea2000):  # Nobody has asked for any other addresses than the file's.
        addresses = [
            ours if ours is not None else its for ours, its in zip(addresses, message.addresses, strict=True)
        ]
    is_fast = protocol == NMEA2000 and nmea2000.is_fast_packet(pgn, message.length)
    return Match(message.extended, pgn, True, addresses[0], addresses[1], is_fast)


def why_unreadable(described: DbcSignal, protocol: str) -> str:
    """Empty if the signal can be read in this protocol."""
    message = described.message
    if described.flaw:
        return described.flaw
    if message.length > 8 and not protocol:
        remedy = ", unless it is J1939 or NMEA 2000" if message.extended else ""
        return f"its message has {message.length} bytes, and sgcan reads only 8{remedy}"
    if (
        protocol == NMEA2000
        and message.length == 8
        and nmea2000.is_longer_than_a_frame(j1939.pgn_of(message.can_id))
    ):
        return "its PGN is a fast packet, but has 8 bytes in the file; describe all of it"
    return ""


def too_small(entry: ReadEntry, coding: Coding) -> str:
    """Why the entry's type cannot hold every value of its signal. Empty if it can."""
    signal, limits = coding.signal, coding.described.limits
    lowest, highest = signal.raw_range
    low, high = sorted(
        map(signal.physical, (lowest, min(highest, coding.codes[-1][0] - 1) if coding.codes else highest))
    )
    if limits and max(low, limits[0]) <= min(high, limits[1]):
        low, high = max(low, limits[0]), min(high, limits[1])
    kind, is_long = entry.data_type, max(abs(low), abs(high)) > _EXACT_IN_A_FLOAT and not signal.is_float
    if all(
        kind.holds(value / (Fraction(str(entry.scale)) if is_long else entry.scale)) for value in (low, high)
    ):
        return ""
    needs_sign = kind.name.startswith(("uint", "hex")) and min(low / entry.scale, high / entry.scale) < 0
    return (
        f"{coding.described.name} goes from {low:.10g} to {high:.10g}, and at scale {entry.scale:g} "
        f"{kind.name} is too small for that; use a {'signed type' if needs_sign else 'larger type or scale'}"
    )
