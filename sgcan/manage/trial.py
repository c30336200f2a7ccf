"""Tries the addresses and files of an edited profile before it is saved, and disturbs nothing that runs.

Only what the edit changes is tried, so a port that is down already keeps nobody from saving.
"""

import asyncio
import errno
import os
import socket
from collections.abc import Iterator, Mapping
from typing import Any

import argon2
import psutil

from sgcan.ports.can import options as can_options
from sgcan.profile import tls
from sgcan.profile.errors import Key, Mistake
from sgcan.profile.fields import Secret, Table, Tls
from sgcan.profile.listeners import Listener, listeners
from sgcan.profile.model import Profile
from sgcan.profile.ports import CanSettings
from sgcan.system import sockets
from sgcan.system.errors import explain

Tables = Mapping[str, Any]


def mistakes(profile: Profile, settings: Tables, running: Tables, gateway_pid: int) -> Iterator[Mistake]:
    """What would keep a port or service down. `settings` are the tables of `profile`, and have no clash."""
    given_up = listeners(running).values()
    for key, listener, error in _unbound(settings, running):
        is_moving = error.errno == errno.EADDRINUSE and any(map(listener.overlaps, given_up))
        if not (is_moving and _is_only_held_by(gateway_pid, listener)):
            yield Mistake(key, explain(error))
    for name, port in profile.active_ports.items():
        if settings["ports"][name] != running["ports"].get(name):
            yield from _files_of(("ports", name), port)
            for option, message in can_options.unknown(port) if isinstance(port, CanSettings) else ():
                yield Mistake(("ports", name, "options", option), message)
    if profile.console and settings["console"] != running.get("console"):
        yield from _files_of(("console",), profile.console)


def taken_by_others(settings: Tables, before: Tables) -> Iterator[Mistake]:
    """For the gateway's own process: each new address that another program has."""
    for key, listener, error in _unbound(settings, before):
        if error.errno == errno.EADDRINUSE and not _is_only_held_by(os.getpid(), listener):
            yield Mistake(key, explain(error))


def _unbound(settings: Tables, before: Tables) -> Iterator[tuple[Key, Listener, OSError]]:
    old = listeners(before)
    for key, listener in listeners(settings).items():
        try:
            if old.get(key) != listener:
                kind = socket.SOCK_STREAM if listener.protocol == "tcp" else socket.SOCK_DGRAM
                asyncio.run(sockets.bind(listener.address, kind)).close()
        except OSError as error:
            yield key, listener, error


def _is_only_held_by(pid: int, wanted: Listener) -> bool:
    def holders(connections: list[Any]) -> set[Listener]:
        waiting = (each for each in connections if each.status in (psutil.CONN_LISTEN, psutil.CONN_NONE))
        bound = (Listener(wanted.protocol, sockets.address_of(each.laddr)) for each in waiting if each.laddr)
        return set(filter(wanted.overlaps, bound))

    try:
        ours = holders(psutil.Process(pid).net_connections(wanted.protocol))
    except psutil.AccessDenied:  # As after `setcap` on Python. Then the running profile is all that we know.
        return True
    return bool(ours) and ours >= holders(psutil.net_connections(wanted.protocol))


def _files_of(at: Key, table: Table) -> Iterator[Mistake]:
    for key, value in table:
        where = (*at, key)
        try:
            if isinstance(value, Tls):
                for inner in ("ca", "cert", "key"):
                    if (file := getattr(value, inner)) and not file.path.is_file():
                        where = (*where, inner)
                        raise ValueError(f"there is no file {file.path}; copy it to the gateway first")
                where += () if value.ca and value.cert else ("ca" if value.ca else "cert",)
                tls.server_context(value)  # A client loads the same files.
            elif isinstance(value, Secret):
                secret = value.reveal()
                if key == "password_hash":
                    argon2.extract_parameters(secret.strip())
        except argon2.exceptions.InvalidHashError:
            yield Mistake(where, "this is not a hash; `sgcan passwd --print` makes one")
        except (OSError, ValueError) as error:
            yield Mistake(where, explain(error))
