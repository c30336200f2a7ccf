"""The host's network settings, which AT commands can read but not change."""

import contextlib
import json
import re
import socket
import struct
import subprocess
from pathlib import Path

import psutil

from sgcan.system.sockets import interface_with

_NONE = "0.0.0.0"


def _text(path: str) -> str:
    with contextlib.suppress(OSError):
        return Path(path).read_text(errors="replace")
    return ""


def _default_routes() -> dict[str, str]:
    rows = [line.split() for line in _text("/proc/net/route").splitlines()[1:]]
    return {
        row[0]: socket.inet_ntoa(struct.pack("=I", int(row[2], 16))) for row in rows if row[1] == "00000000"
    }


def address(arrived_at: str) -> str:
    """The IP address at which a command arrived or, for one on the serial port, the host's main address."""
    routed = _default_routes()
    # The best sorts first: on an interface with a default route, and not loopback.
    ours = [
        (name not in routed, found.address.startswith("127."), found.address)
        for name, addresses in psutil.net_if_addrs().items()
        for found in addresses
        if found.family == socket.AF_INET
    ]
    return arrived_at or min(ours, default=(True, True, _NONE))[2]


def mac(arrived_at: str) -> bytes:
    return interface_with(address(arrived_at)).mac


def wan(arrived_at: str) -> tuple[str, str, str, str]:
    """The values of `AT+WANN`: DHCP or STATIC, the address, the netmask and the gateway."""
    ours = address(arrived_at)
    interface = interface_with(ours)
    leased = False
    with contextlib.suppress(OSError, ValueError, subprocess.SubprocessError):
        shown = subprocess.run(["ip", "-json", "address"], capture_output=True, timeout=5, check=True)
        entries = [entry for link in json.loads(shown.stdout) for entry in link.get("addr_info", [])]
        leased = any(entry.get("local") == ours and entry.get("dynamic") for entry in entries)
    gateway = _default_routes().get(interface.name, _NONE)
    return "DHCP" if leased else "STATIC", ours, interface.netmask or _NONE, gateway


def name_server() -> str:
    match = re.search(r"^nameserver\s+(\S+)", _text("/etc/resolv.conf"), re.MULTILINE)
    return match[1] if match else _NONE
