"""What ports and routes report to those who watch the traffic."""

import json
from typing import Literal, NamedTuple

Direction = Literal["rx", "tx"]
# Only recordings show these. The log has them too, but limits how often.
Happening = Literal[
    "start", "stop", "reload", "outage", "up", "state", "client", "standstill", "clock", "gap"
]
GATEWAY = "sgcan"  # The source of what concerns all ports.


class TraceEntry(NamedTuple):
    """Data that a port received or sent, a Modbus message that a route forwarded, a drop, or an event."""

    time: float
    source: str  # A port's or a route's name.
    kind: Direction | Literal["modbus", "drop", "layout"] | Happening
    data: bytes
    frames: bytes = b""  # CAN frames as 13-byte records: the traffic, or a Modbus message's segments.
    # For traffic: a server port's client. Or a drop's reason, the ports that a Modbus message goes between,
    # a `Layout` as JSON, or what has happened.
    note: str = ""
    amount: int = 0  # A drop's count. Or in ms, a gap's length, or how long ago a request timed out.
    counted_in: str = ""  # The unit of a drop's count.
    asked: bytes = b""  # The request that a Modbus reply answers, if that is known.
    # For a request: how it ended with no reply. For a reply: "own", since it is sgcan's own exception.
    failure: str = ""


class PortUse(NamedTuple):
    """What it takes to decode a port's traffic."""

    protocol: str  # bytes, can, modbus-rtu, modbus-ascii, modbus-tcp or modbus-can.
    far_side: str = ""  # "masters" or "slaves", if the profile says which.
    char_time: float = 0.0
    latency: float = 0.0


class Layout(NamedTuple):
    """The running ports, and the ports of each route and source."""

    ports: dict[str, PortUse]
    routes: dict[str, list[str]]

    @classmethod
    def from_json(cls, text: str) -> "Layout":
        ports, routes = json.loads(text)
        return cls({name: PortUse(*use) for name, use in ports.items()}, routes)
