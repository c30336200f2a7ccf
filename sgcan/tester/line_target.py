"""Where a master or slave speaks: a serial device, `tcp://host:port` or `rtu+tcp://host:port`."""

from dataclasses import dataclass
from typing import Any

from pymodbus import FramerType

from sgcan.ports.serial.opening import is_pty
from sgcan.profile import values
from sgcan.system.address import Address

_FRAMERS = {"tcp": FramerType.SOCKET, "rtu+tcp": FramerType.RTU, "rtu-over-tcp": FramerType.RTU}


@dataclass(frozen=True)
class Target:
    """A target as it was written, with the line settings that apply if it is a serial device."""

    name: str
    baudrate: int = 115200
    parity: str = "none"
    stop_bits: int = 1

    @property
    def network(self) -> tuple[Address, FramerType] | None:
        """Its address and pymodbus framer, or None for a serial device. Raises ValueError."""
        scheme, _, place = self.name.partition("://")
        if scheme.lower() not in _FRAMERS or not place:
            return None
        place = place.rstrip("/")
        has_port = ":" in place.rpartition("]")[2]
        return values.address(place if has_port else f"{place}:502"), _FRAMERS[scheme.lower()]

    @property
    def line(self) -> dict[str, Any]:
        """pymodbus's arguments for a serial device."""
        parity = "N" if is_pty(self.name) else self.parity[0].upper()  # A pty refuses any other.
        return {"port": self.name, "baudrate": self.baudrate, "parity": parity, "stopbits": self.stop_bits}
