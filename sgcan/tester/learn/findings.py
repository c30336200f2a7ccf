"""The box's settings: those that the user gave, and those found so far, each with how sure it is."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from sgcan.profile.filter import Filter
from sgcan.profile.ports import CanSettings, SerialSettings
from sgcan.tester.learn.conversion import Conversion

# The manual gives only the ends of each range. These are the usual rates between them, the likeliest first.
BAUDRATES = (9600, 115200, 19200, 38400, 57600, 4800, 2400, 1200, 14400, 28800)
BITRATES = tuple(1000 * rate for rate in (250, 500, 125, 100, 50, 20, 10, 5, 200, 400, 80, 40, 25))
PARITIES = ("none", "even", "odd")


def kbit(bitrate: int) -> str:
    """Such as 250K."""
    return f"{bitrate / 1000:g}K"


@dataclass(frozen=True)
class Known:
    """The settings from the command line. The search has to find those that are None."""

    line: SerialSettings  # Only its device is used.
    bus: CanSettings  # Only its interface, channel and options are used.
    baudrate: int | None = None
    data_bits: int | None = None
    parity: str | None = None
    stop_bits: float | None = None
    bitrate: int | None = None
    ids: tuple[int, ...] = ()  # CAN IDs that the box's filter accepts.

    @property
    def flags(self) -> list[str]:
        """The options that were given, and that keep the search from trying something."""
        keys = ("baudrate", "data_bits", "parity", "bitrate")
        return [f"--{key.replace('_', '-')}" for key in keys if getattr(self, key)]

    @property
    def baudrates(self) -> tuple[int, ...]:
        return (self.baudrate,) if self.baudrate else BAUDRATES

    @property
    def parities(self) -> tuple[str, ...]:
        return (self.parity,) if self.parity else PARITIES

    @property
    def data_bit_counts(self) -> tuple[int, ...]:
        """The numbers of data bits to try. The manual has only 8 data bits, so 7 is a last resort."""
        return (self.data_bits,) if self.data_bits else (8, 7)

    def line_at(
        self, baudrate: int, data_bits: int | None = None, parity: str | None = None
    ) -> SerialSettings:
        keys = {"data_bits": data_bits or self.data_bit_counts[0], "parity": parity or self.parities[0]}
        return self.line.model_copy(update=keys | {"baudrate": baudrate, "stop_bits": self.stop_bits or 1})

    def formats(self, data_bits: int) -> list[SerialSettings]:
        """Every baud rate with the likeliest parity, and then with the others."""
        return [self.line_at(rate, data_bits, parity) for parity in self.parities for rate in self.baudrates]


class Basis(StrEnum):
    FOUND = "found"
    GIVEN = "given"
    GUESS = "GUESS"


class Note(NamedTuple):
    """Where a key's value comes from."""

    basis: Basis
    remark: str = ""

    def __str__(self) -> str:
        return f"{self.basis}: {self.remark}" if self.remark else self.basis


FOUND, GIVEN = Note(Basis.FOUND), Note(Basis.GIVEN)


def guess(why: str) -> Note:
    return Note(Basis.GUESS, why)


@dataclass
class Findings:
    """The settings so far. A key is in `notes` once it has been settled, and only those are printed."""

    settings: Conversion
    notes: dict[str, Note] = field(default_factory=dict)

    @property
    def filter(self) -> Filter:
        return self.settings.bus.filter or Filter()

    @property
    def guesses(self) -> list[str]:
        return [key for key, note in self.notes.items() if note.basis is Basis.GUESS]

    def settle(self, table: str, note: Note, **values: Any) -> None:
        """Record values, and how sure they are. `table` is "line", "bus", "filter" or "route"."""
        self.notes |= {f"{table}.{key}": note for key in values}
        if table == "filter":
            table, values = "bus", {"filter": self.filter.model_copy(update=values)}
        changed = getattr(self.settings, table).model_copy(update=values)
        self.settings = self.settings._replace(**{table: changed})

    def accepts(self, can_id: int, extended: bool) -> bool:
        return any(low <= can_id <= high for low, high in self.filter.passable(extended))

    def accepted_id(self) -> tuple[int, bool] | None:
        """An ID that the filter accepts, and whether it is extended. None if it accepts none.

        If possible it is of the box's frame type, and its low byte is an ordinary Modbus address.
        """
        own = self.settings.route.frame_type == "extended"
        for extended in (own, not own):
            if ranges := self.filter.passable(extended):
                low, high = ranges[0]
                return next((n for n in range(low, high + 1) if 1 <= n & 0xFF <= 247), low), extended
        return None
