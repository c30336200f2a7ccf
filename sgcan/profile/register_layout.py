"""What each read entry of a `registers` route stands for, once its signal is looked up."""

from fractions import Fraction
from typing import NamedTuple

from sgcan.profile.entries import ReadEntry, is_extended
from sgcan.profile.routes import RegistersSettings
from sgcan.signals.dbc import DbcSignal
from sgcan.signals.inbox import Match
from sgcan.signals.layout import MuxValues
from sgcan.wire.can import j1939
from sgcan.wire.can.frame import id_as_text

_EXACT_IN_A_FLOAT = 2**52


class Mapped(NamedTuple):
    """A read entry that has `signal` or `can_id`, with the frames and the DBC signal that it refers to."""

    entry: ReadEntry
    name: str
    match: Match
    stale: float  # In seconds.
    dbc_signal: DbcSignal | None

    @property
    def multiplexer_values(self) -> MuxValues:
        return self.dbc_signal.multiplexer_values if self.dbc_signal else ()

    @property
    def divisor(self) -> float | Fraction:
        """The entry's `scale`. It is a Fraction if float division would lose digits of a large integer."""
        assert self.dbc_signal is not None
        signal = self.dbc_signal.signal
        is_long = abs(signal.factor) * 2**signal.bits + abs(signal.offset) > _EXACT_IN_A_FLOAT
        return Fraction(str(self.entry.scale)) if is_long and not signal.is_float else self.entry.scale

    @property
    def codes(self) -> list[tuple[int, str]]:
        """Where J1939's ranges such as "error" and "not available" begin in the signal's raw value."""
        signal = self.dbc_signal.signal if self.dbc_signal else None
        if not (signal and self.entry.j1939 and self.entry.j1939_codes) or signal.signed or signal.is_float:
            return []
        return j1939.codes(signal.bits)


def age_name(name: str) -> str:
    return f"Age of {name}"


def mapped(entry: ReadEntry, route: RegistersSettings) -> Mapped:
    """Look up what an entry refers to. It must not have `age_of`, and its signal must exist."""
    dbc_signal = route.dbc.signals[entry.signal] if route.dbc and entry.signal else None
    if dbc_signal:
        name, can_id, extended = dbc_signal.name, dbc_signal.message.can_id, dbc_signal.message.extended
    else:
        assert entry.can_id is not None
        can_id, extended = entry.can_id, is_extended(entry.can_id, entry.frame_type)
        name = f"PGN {j1939.pgn_of(can_id)}" if entry.j1939 else id_as_text(can_id, extended)
    if entry.source is not None:
        name += f" from {entry.source}"
    if entry.destination is not None:
        name += f" to {entry.destination}"
    match = (
        Match(extended, j1939.pgn_of(can_id), True, entry.destination)
        if entry.j1939
        else Match(extended, can_id)
    )
    return Mapped(entry, name, match, (entry.stale_ms or route.stale_ms) / 1000, dbc_signal)


def all_mapped(route: RegistersSettings) -> dict[int, Mapped]:
    """The read entries that have `signal` or `can_id`, by address."""
    return {entry.address: mapped(entry, route) for entry in route.read if entry.age_of is None}
