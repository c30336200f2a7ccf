"""A router with a whole profile, spoken to in hex. What it sends comes back as "port message"."""

from collections import Counter

from sgcan import parse_profile
from sgcan.contract.drops import Drop
from sgcan.contract.events import LogWarning, Send, UnitSilence
from sgcan.modes.modbus.router import Router
from sgcan.wire.modbus import ascii, mbap, rtu, segments
from sgcan.wire.modbus.reassembly import Reassembler
from tools.rig import SERVER, VIRTUAL, client, profile, serial
from tools.simulate.world import traits_of

h = bytes.fromhex
# So fast that wire time is next to nothing. test_echo.py has the lines of which it is not known if they echo.
LINES = {name: serial(name, 12_000_000) for name in ("plc", "line", "line2")}
PORTS = {name: f"{line}, echo = false" for name, line in LINES.items()} | {
    "lan": SERVER,
    "lan2": SERVER,
    "udp": SERVER.replace("tcp", "udp"),
    "bus": VIRTUAL,
    "bus2": VIRTUAL.replace("bus", "bus2"),
    "device": client("127.0.0.1:502"),
}
TCP, BOX, GATEWAY = (f'mode = "{mode}"' for mode in ("modbus-tcp", "modbus", "modbus-gateway"))
A, B, OTHER = "01 03 0064 0001", "01 03 00C8 0001", "02 03 0000 0001"  # Reads of 100, of 200, and of unit 2.
TO_A, TO_B, TO_OTHER = "01 03 02 0064", "01 03 02 00C8", "02 03 02 0000"
WRITE, BROADCAST = "01 06 0001 0003", "00 06 0001 0003"
TWO, TO_TWO = "01 03 0000 0002", "01 03 04 00000001"  # A read whose reply has another size.
# Pairs of writes to one address, by function. The replies to 15, 16 and 23 do not say which they answer.
WRITES = {
    5: ("01 05 0001 FF00", "01 05 0001 0000"),
    6: ("01 06 0001 0001", "01 06 0001 0000"),
    15: ("01 0F 0001 0001 01 01", "01 0F 0001 0001 01 00"),
    16: ("01 10 0001 0001 02 0001", "01 10 0001 0001 02 0000"),
    23: ("01 17 0064 0001 0001 0001 02 0001", "01 17 0064 0001 0001 0001 02 0000"),
}
SCADA, PLC = f"lan bus {TCP}", f"plc bus {BOX}"


def reply_to(request):
    """The reply of a slave whose register n holds n."""
    message = h(request)
    if message[1] not in (3, 4, 23):
        return message[:6].hex()
    first, count = int.from_bytes(message[2:4]), message[5]
    return f"{message[:2].hex()}{2 * count:02x}" + "".join(f"{first + n:04x}" for n in range(count))


class Said(list):
    """Equal to a list of "port message", however the hex is spaced."""

    def __eq__(self, wanted):
        return list(self) == [f"{text.split()[0]} {h(text.split(' ', 1)[1]).hex()}" for text in wanted]

    def __add__(self, more):
        return Said([*self, *more])


class Site:
    def __init__(self, *routes, **ports):
        self.router, self.drops, self.warnings = Router(), Counter(), []
        self.silences = []  # Each is (port, unit, since, until).
        self.expires_at = {}  # By port, the deadline of the latest message sent there.
        self.load(0, *routes, **ports)

    def load(self, now, *routes, up=True, **ports):
        loaded = parse_profile(profile(routes, **(PORTS | ports)))
        described = {name: (port, traits_of(port)) for name, port in loaded.ports.items()}
        said = self._said(self._configure(described, loaded, now))
        for name in self.router.channels:
            self.up(name, now, reachable=up)
        return said

    def _configure(self, described, loaded, now):
        return self.router.configure(described, loaded.routes, now)

    def up(self, port, now, reachable=True):
        return self._said(self.router.port_changed(port, reachable, now))

    def raw(self, port, data, now, peer=0, **age):
        """`age` is `arrived_at` or `expires_at`, for input that is old already."""
        return self._said(self.router.feed(port, data, now, peer, **age))

    def rtu(self, port, messages, now, peer=0, **age):
        """One read, of one message or several joined by commas."""
        return self.raw(
            port, b"".join(rtu.add_crc(h(text)) for text in messages.split(",")), now, peer, **age
        )

    def tcp(self, port, message, now, peer=0, transaction=7, **age):
        return self.raw(port, mbap.wrap(transaction, h(message)), now, peer, **age)

    def can(self, messages, now, port="bus", **age):
        return self.raw(
            port, b"".join(segments.split(h(m), False, 0) for m in messages.split(",")), now, **age
        )

    def leave(self, port, peer, now, closed=True):
        return self._said(self.router.peer_left(port, peer, now, closed))

    def output_lost(self, port, now):
        return self._said(self.router.output_lost(port, now))

    def tick(self, now):
        return self._said(self.router.tick(now))

    def wait(self, until):
        said = Said()
        for _ in range(10_000):
            if self.router.deadline is None or self.router.deadline > until:
                return said
            said.extend(self.tick(self.router.deadline))
        raise AssertionError("the timer spins")

    def results(self, route):
        return self.router.routes[route].status()["units"]

    def _said(self, events):
        said = Said()
        for _, port, event in events:
            if isinstance(event, Send):
                self.last, self.expires_at[port] = event, event.expires_at
                to = f"{port}/{event.peer}" if event.peer else port
                said.append(f"{to} {self._message(port, event.data).hex()}")
            elif isinstance(event, Drop):
                self.drops[event.reason] += event.count
            elif isinstance(event, LogWarning):
                self.warnings.append(event.text)
            elif isinstance(event, UnitSilence):
                self.silences.append((port, event.unit, event.since, event.until))
        return said

    @staticmethod
    def _message(port, data):
        if port.startswith("bus"):
            (message,) = Reassembler(timeout=1).feed(data, 0)
            return message
        if data.startswith(b":"):
            (message,) = ascii.AsciiReader(latency=0).feed(data, 0)
            return message
        if rtu.is_frame(data):
            return data[:-2]
        ((_, message),), _ = mbap.unwrap(data)
        return message
