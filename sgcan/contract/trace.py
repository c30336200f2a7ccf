"""What ports and routes report to those who watch the traffic."""

from typing import Literal, NamedTuple


class TraceEntry(NamedTuple):
    """Data that a port received or sent, a Modbus message that a route forwarded, or a drop."""

    time: float
    source: str  # A port's or a route's name.
    kind: Literal["rx", "tx", "modbus", "drop"]
    data: bytes
    frames: bytes = b""  # CAN frames as 13-byte records: the traffic, or a Modbus message's segments.
    note: str = ""  # A drop's reason, or the ports that a Modbus message goes between.
    amount: int = 0  # A drop's count,
    counted_in: str = ""  # and its unit.
    asked: bytes = b""  # The request that a Modbus reply answers, if that is known.
    # For a request: how it ended with no reply. For a reply: "own", since it is sgcan's own exception.
    failure: str = ""
