"""Finds gateways and converter boxes, by the USR-CANET200's search and the GY8505/8506's `CD 0D`."""

import ipaddress
import socket
import time
from collections.abc import Iterable

import psutil

from sgcan.wire import search

_MOST = 4096


def everywhere() -> list[str]:
    """The addresses to search: loopback, and the broadcast address of each network of this host."""
    targets = ["127.0.0.1", "255.255.255.255"]
    for addresses in psutil.net_if_addrs().values():
        for ours in addresses:
            if ours.family == socket.AF_INET and ours.netmask and not ours.address.startswith("127."):
                network = ipaddress.ip_network(f"{ours.address}/{ours.netmask}", strict=False)
                targets.append(str(network.broadcast_address))
    return list(dict.fromkeys(targets))


def discover(
    hosts: Iterable[str], keyword: str, search_port: int, probe_port: int, wait: float
) -> list[dict[str, str]]:
    """Ask each host, and return the answers that come in `wait` seconds. Raises OSError if none was sent."""
    found: dict[tuple[str, bytes], dict[str, str]] = {}
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        failures, hosts = [], list(hosts)
        for host in hosts:
            try:
                sock.sendto(keyword.encode(), (host, search_port))
                sock.sendto(search.PROBE, (host, probe_port))
            except OSError as error:
                failures.append(error)
        if len(failures) == len(hosts):
            raise failures[0]
        deadline = time.monotonic() + wait
        while (left := deadline - time.monotonic()) > 0 and len(found) < _MOST:
            sock.settimeout(left)
            try:
                data, (host, _) = sock.recvfrom(512)
            except OSError:
                continue
            if reply := search.read_search_reply(data):
                found[host, data] = {"from": host, "protocol": "usr"} | reply
            elif reply := search.read_probe_reply(data):
                found[host, data] = {"from": host, "protocol": "gy"} | reply
    return [found[key] for key in sorted(found)]
