"""The local addresses that a profile takes, and those that it takes twice.

A gateway still starts with such a clash, and one of the two stays down. `check` and remote edits refuse it.
"""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

from sgcan.profile import values
from sgcan.profile.errors import Key, Mistake
from sgcan.profile.model import ConsoleSettings
from sgcan.profile.named_paths import table_in
from sgcan.profile.ports import read_type
from sgcan.system.address import Address
from sgcan.wire import words

_SERVICES = {"console": "tcp", "at": "udp", "probe": "udp"}


class Listener(NamedTuple):
    protocol: Literal["tcp", "udp"]
    address: Address

    def overlaps(self, other: "Listener") -> bool:
        """Whether Linux lets only one of the two be bound. `[::]` takes IPv4 too."""
        hosts = {each.address.host.lower().replace("localhost", "127.0.0.1") for each in (self, other)}
        is_any = "::" in hosts or ("0.0.0.0" in hosts and ":" not in "".join(hosts))
        same_port = self.protocol == other.protocol and self.address.port == other.address.port != 0
        return same_port and (is_any or len(hosts) == 1)


def listeners(settings: Mapping[str, Any]) -> dict[Key, Listener]:
    """Each `listen` and `bind` in use, from tables that are not yet checked."""
    ports, found = table_in(settings, "ports"), {}
    tables: dict[Key, Mapping[str, Any]] = {("ports", name): table_in(ports, name) for name in ports}
    tables |= {(name,): table_in(settings, name) for name in _SERVICES if name in settings}
    for at, table in tables.items():
        default = ConsoleSettings.model_fields["listen"].default if at == ("console",) else None
        key = "bind" if "bind" in table else "listen"
        with contextlib.suppress(ValueError):  # Loading says what is wrong.
            is_udp = (_SERVICES.get(at[0]) or read_type(table.get("type"))).startswith("udp")
            if words.flag(table.get("enabled", True)):
                address = values.address(table.get(key, default))
                found[*at, key] = Listener("udp" if is_udp else "tcp", address)
    return found


def clashes(settings: Mapping[str, Any], before: Mapping[str, Any]) -> Iterator[Mistake]:
    """A mistake for each address that is new since `before`, and that another table has too."""
    wanted, old = listeners(settings), listeners(before)
    taken = {key: each for key, each in wanted.items() if old.get(key) == each}
    for key, listener in wanted.items():
        for other_key, other in () if key in taken else taken.items():
            may_share = listener.protocol == "tcp" and key[-1] == other_key[-1] == "bind"
            if listener.overlaps(other) and not may_share:
                owner = f'port "{other_key[1]}"' if other_key[0] == "ports" else f"[{other_key[0]}]"
                yield Mistake(key, f"{owner} has {other.address} too; choose another port number")
                break
        taken[key] = listener
