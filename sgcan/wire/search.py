"""The packets by which software finds a box: the GY8505/8506's probe and the USR-CANET200's search."""

import contextlib
import ipaddress
import re
import struct

PROBE = b"\xcd\x0d"  # GY8505/8506.
PROBE_PORT = 3000
KEYWORD = "www.usr.cn"  # USR-CANET200.
SEARCH_PORT = 48899
_PROBE_REPLY = struct.Struct(">B4s4sHH")

HostPort = tuple[str, int]


def _packed(host: str) -> bytes:
    with contextlib.suppress(ValueError):
        return ipaddress.IPv4Address(host).packed
    return bytes(4)  # The format has no room for IPv6.


def probe_reply(device: HostPort, host: HostPort) -> bytes:
    """A GY8505/8506's answer to `PROBE`: its own address, and that of the host it sends to."""
    return _PROBE_REPLY.pack(PROBE[0], _packed(device[0]), _packed(host[0]), device[1], host[1])


def read_probe_reply(data: bytes) -> dict[str, str] | None:
    """The fields of a `probe_reply`. None if this is not one."""
    if len(data) != _PROBE_REPLY.size:
        return None
    _, device, host, device_port, host_port = _PROBE_REPLY.unpack(data)
    return {
        "device": f"{ipaddress.IPv4Address(device)}:{device_port}",
        "host": f"{ipaddress.IPv4Address(host)}:{host_port}",
    }


def search_reply(host: str, mac: bytes, name: str, version: str) -> bytes:
    """A USR-CANET200's answer to `KEYWORD`."""
    return f"{host},{mac.hex().upper()},{name.replace(',', ' ')},{version}".encode()


def read_search_reply(data: bytes) -> dict[str, str] | None:
    """The fields of a `search_reply`. None if this is not one."""
    form = r"(?P<ip>[^,]+),(?P<mac>[0-9A-Fa-f]{12}),(?P<name>[^,]*),?(?P<version>.*)"
    match = re.fullmatch(form, data.decode(errors="replace").strip())
    return match.groupdict() if match else None
