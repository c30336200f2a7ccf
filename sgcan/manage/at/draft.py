"""The copy of the profile that an AT command reads and changes, and the helpers for writing a command."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from sgcan.profile import values
from sgcan.profile.edit import RawTable
from sgcan.profile.model import PRIVATE_NETWORKS, Profile

DEVICES = {1: "uart1", 2: "can1", 3: "can2"}  # The UART or CAN port behind sockets An and Bn, by n.
# Suffixes of the disabled ports that keep a socket's keys while its protocol has no use for them.
AS_SERVER, AS_CLIENT = "-as-server", "-as-client"
ROUTE_RESTRICTIONS = ("one_way", "filter", "read_only", "units")  # No command can set these.


class ErrorCode(IntEnum):
    """The number in an `ERRn` answer, as the manual lists them."""

    FORMAT = 1
    COMMAND = 2
    OPERATOR = 3
    PARAMETER = 4
    NOT_ALLOWED = 5
    NOT_IN_AT_MODE = 6


class AtError(Exception):
    """A command is answered with this error code. `why` goes to the log, since the answer cannot say it."""

    def __init__(self, code: ErrorCode, why: str = "") -> None:
        self.code, self.why = code, why


class WouldWeaken(AtError):
    """A command is refused: it would lift a restriction, such as `tls`, that no command could set again."""

    def __init__(self, restriction: str) -> None:
        super().__init__(ErrorCode.NOT_ALLOWED, f"it would weaken {restriction}; change that in the profile")


class Caller(NamedTuple):
    """Whether a command came on the serial port, or else over UDP."""

    serial: bool
    our_host: str = ""  # The address at which the command arrived.


@dataclass
class Draft:
    """The saved profile, with its ports found by the preset's names: `uart1`, `can1`, `socka1` and so on."""

    profile: Profile  # To read from.
    settings: RawTable  # To change: the same profile as plain tables, with only the file's own keys.
    caller: Caller

    def require_port(self, name: str) -> None:
        """Refuse the command if the profile has no such port."""
        if name not in self.settings["ports"]:
            raise AtError(ErrorCode.NOT_ALLOWED)

    def port(self, name: str) -> RawTable:
        self.require_port(name)
        port: RawTable = self.settings["ports"][name]
        return port

    def sockets(self, number: int) -> list[RawTable]:
        """Sockets A and B of that number, if the profile has them."""
        return [
            port
            for name, port in self.settings["ports"].items()
            if name in (f"socka{number}", f"sockb{number}")
        ]

    def routes(self, port: str, mode: str) -> list[RawTable]:
        return list(self.named_routes(port, mode).values())

    def named_routes(self, port: str, mode: str) -> dict[str, RawTable]:
        """A port's routes in that mode, by name."""
        routes: dict[str, RawTable] = self.settings["routes"]
        return {n: r for n, r in routes.items() if r["mode"] == mode and port in r["between"]}

    def add_route(self, name: str, route: RawTable) -> str:
        """Add a route, and return its name. A name that is taken gets a "+" added."""
        while name in self.settings["routes"]:
            name += "+"
        self.settings["routes"][name] = route
        return name

    def section(self, name: str) -> RawTable:
        section: RawTable = self.settings.setdefault(name, {})
        return section


class Command(NamedTuple):
    """One AT command. `ask` gives the values for `AT+NAME`, and `change` carries out `AT+NAME=a,b`.

    `change` takes the draft and the parameters as text, and raises ValueError or AtError.
    """

    syntax: str
    ask: Callable[[Draft], Sequence[object]]
    change: Callable[..., None] | None = None
    read_only_error: ErrorCode = ErrorCode.NOT_ALLOWED  # The answer to `AT+NAME=...` if there is no `change`.


def require_any(tables: list[RawTable]) -> list[RawTable]:
    """Return `tables`, or refuse the command if there are none."""
    if not tables:
        raise AtError(ErrorCode.NOT_ALLOWED)
    return tables


def number(text: str, low: int, high: int) -> int:
    """A decimal parameter from low to high. Raises ValueError."""
    if not (text.isascii() and text.isdecimal() and low <= int(text) <= high):
        raise ValueError(text)
    return int(text)


def word(text: str, *known: str) -> str:
    """A parameter that is one of `known`, in upper case. Raises ValueError."""
    if text.upper() not in known:
        raise ValueError(text)
    return text.upper()


def set_flag(table: RawTable, key: str, value: bool, default: bool) -> None:
    """Set a flag, but write no key that would only repeat the default."""
    if value != default or key in table:
        table[key] = value


def names_peers(allow: list[str] | None) -> bool:
    """Whether `allow` picks a socket's peers. One with every private network only keeps the internet out."""
    return allow is not None and not set(PRIVATE_NETWORKS) <= set(values.networks(allow))


def restrictions_of(route: RawTable) -> RawTable:
    return {key: route[key] for key in ROUTE_RESTRICTIONS if route.get(key)}
