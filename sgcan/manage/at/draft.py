"""What an AT command works on: the saved profile, seen by the box's names."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from sgcan.profile.edit import RawTable
from sgcan.profile.model import Profile

DEVICES = {1: "uart1", 2: "can1", 3: "can2"}  # By the number of their sockets.


class ErrorCode(IntEnum):
    FORMAT = 1
    COMMAND = 2
    OPERATOR = 3
    PARAMETER = 4
    NOT_ALLOWED = 5
    NOT_IN_AT_MODE = 6


class AtError(Exception):
    def __init__(self, code: ErrorCode) -> None:
        self.code = code


class Caller(NamedTuple):
    serial: bool
    our_host: str = ""  # The address at which the command arrived.


@dataclass
class Draft:
    profile: Profile  # To read from.
    settings: RawTable  # To change: the same, with only the keys that the file has.
    caller: Caller

    def port(self, name: str) -> RawTable:
        if name not in self.settings["ports"]:
            raise AtError(ErrorCode.NOT_ALLOWED)
        port: RawTable = self.settings["ports"][name]
        return port

    def sockets(self, number: int) -> list[RawTable]:
        return [
            port
            for name, port in self.settings["ports"].items()
            if name in (f"socka{number}", f"sockb{number}")
        ]

    def routes(self, port: str, mode: str) -> list[RawTable]:
        return [r for r in self.settings["routes"].values() if r["mode"] == mode and port in r["between"]]

    def section(self, name: str) -> RawTable:
        section: RawTable = self.settings.setdefault(name, {})
        return section


class Command(NamedTuple):
    """`change` takes the parameters as text, and raises ValueError or Refusal."""

    syntax: str
    ask: Callable[[Draft], Sequence[object]]
    change: Callable[..., None] | None = None
    read_only_error: ErrorCode = ErrorCode.NOT_ALLOWED  # Without `change`.


def require_any(tables: list[RawTable]) -> list[RawTable]:
    if not tables:
        raise AtError(ErrorCode.NOT_ALLOWED)
    return tables


def number(text: str, low: int, high: int) -> int:
    if not (text.isascii() and text.isdecimal() and low <= int(text) <= high):
        raise ValueError(text)
    return int(text)


def word(text: str, *known: str) -> str:
    if text.upper() not in known:
        raise ValueError(text)
    return text.upper()


def set_flag(table: RawTable, key: str, value: bool, default: bool) -> None:
    """Set a flag, but write no key that would only repeat the default."""
    if value != default or key in table:
        table[key] = value
