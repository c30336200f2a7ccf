"""Finds every device, file and environment variable that a profile would have sgcan use."""

import re
from collections.abc import Iterator, Mapping
from enum import Enum, auto
from typing import Any, NamedTuple
from urllib.parse import parse_qs, urlsplit

from sgcan.profile.errors import Key
from sgcan.profile.masking import is_secret_key

ON_SERIAL = ("slcan", "robotell", "seeedstudio", "serial")  # Backends whose channel is a serial device.
_WITH_BAUDRATE = ("slcan", "robotell")  # python-can takes their channel as DEVICE@BAUDRATE.
_URLS_WITH_NO_PATH = ("rfc2217", "socket", "loop", "hwgrep", "tcp", "tls", "udp")
_URLS_OF_A_DEVICE = ("spy", "alt", "cp2110")
_FILE_OPTION = re.compile(r"(file|filename|path|dir|folder|(^|_)(log|cert|key|ca))$", re.IGNORECASE)
_LIBRARY_OPTION = re.compile(r"(^|_)(dll|lib|library)(_|$)", re.IGNORECASE)


class Use(Enum):
    """What sgcan does with a name."""

    DEVICE = auto()  # DEVICE, FILE and SYMLINK are relative to the current folder.
    FILE = auto()  # Read or written by pyserial or python-can.
    SYMLINK = auto()  # Created or replaced by a pty port.
    OWN_FILE = auto()  # Read or written by sgcan, relative to the profile's folder.
    VARIABLE = auto()  # An environment variable.
    UNKNOWN = auto()  # A library to load, or a URL that could mean anything.


class Named(NamedTuple):
    key: Key
    use: Use
    name: str


def named_in(settings: Mapping[str, Any]) -> Iterator[Named]:
    """All such names in a profile's tables, which may have mistakes. Disabled ports count too."""
    yield from _secrets_and_tls(("console",), table_in(settings, "console"))
    if "folder" in (record := table_in(settings, "record")):
        yield Named(("record", "folder"), Use.OWN_FILE, str(record["folder"]).strip())
    ports = table_in(settings, "ports")
    for name in ports:
        at, port = ("ports", name), table_in(ports, name)
        yield from _secrets_and_tls(at, port)
        if "device" in port:
            yield from _device((*at, "device"), str(port["device"]).strip())
        if "link" in port:
            yield Named((*at, "link"), Use.SYMLINK, str(port["link"]).strip())
        if "channel" in port:
            interface = str(port.get("interface", "socketcan")).strip().lower()
            yield from _channel((*at, "channel"), str(port["channel"]).strip(), interface)
        yield from _option((*at, "options"), table_in(port, "options"))
    for group, key in (("routes", "dbc"), ("sources", "dbc"), ("sources", "map")):
        for name in (tables := table_in(settings, group)):
            if key in (table := table_in(tables, name)):
                yield Named((group, name, key), Use.OWN_FILE, str(table[key]).strip())


def table_in(parent: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    table = parent.get(key)
    return table if isinstance(table, Mapping) else {}


def _secrets_and_tls(at: Key, table: Mapping[str, Any]) -> Iterator[Named]:
    for key in ("password", "password_hash", "tls"):
        for inner, value in table_in(table, key).items():
            if inner in ("file", "ca", "cert", "key", "env"):
                use = Use.VARIABLE if inner == "env" else Use.OWN_FILE
                yield Named((*at, key, inner), use, str(value).strip())


def _channel(key: Key, channel: str, interface: str) -> Iterator[Named]:
    if interface in _WITH_BAUDRATE:
        channel = channel.partition("@")[0]
    if interface in ON_SERIAL or ("/" in channel and interface not in ("socketcan", "virtual")):
        yield from _device(key, channel)


def _device(key: Key, name: str) -> Iterator[Named]:
    """A path, or a URL as pyserial reads it."""
    scheme, is_url, _ = name.lower().partition("://")
    if not is_url:
        yield Named(key, Use.DEVICE, name)
    elif scheme in _URLS_OF_A_DEVICE:
        try:
            url = urlsplit(name)
        except ValueError:
            yield Named(key, Use.UNKNOWN, name)
            return
        yield Named(key, Use.DEVICE, url.netloc + url.path)
        yield from (Named(key, Use.FILE, file) for file in parse_qs(url.query, True).get("file", ()))
    elif scheme not in _URLS_WITH_NO_PATH:
        yield Named(key, Use.UNKNOWN, name)


def _option(key: Key, value: object) -> Iterator[Named]:
    """We cannot know what a backend does with an option, so treat whatever looks like a path as one."""
    if isinstance(value, Mapping):
        for inner, item in value.items():
            yield from _option((*key, inner), item)
    elif _LIBRARY_OPTION.search(key[-1]):
        yield Named(key, Use.UNKNOWN, str(value))
    elif _FILE_OPTION.search(key[-1]) and not isinstance(value, bool):
        yield Named(key, Use.FILE, str(value).strip())
    elif isinstance(value, list):
        for item in value:
            yield from _option(key, item)
    elif isinstance(value, str) and "/" in value and not is_secret_key(key[-1]):
        yield from _device(key, value)
