"""A host with its port number, and whether a host is in a list of networks."""

import ipaddress
from collections.abc import Iterable
from typing import NamedTuple


class Address(NamedTuple):
    """Prints as `host:port`, with an IPv6 host in brackets."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


IpNetwork = ipaddress.IPv4Network | ipaddress.IPv6Network


def within(host: str, allowed: Iterable[IpNetwork] | None) -> bool:
    """Whether an IP address is in one of the networks. With None for those, every address is."""
    if allowed is None:
        return True
    peer = ipaddress.ip_address(host.partition("%")[0])
    peer = getattr(peer, "ipv4_mapped", None) or peer
    return any(peer in network for network in allowed)
