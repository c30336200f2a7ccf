"""A Modbus route as the router sees it: the way from its masters to its slaves, and its rules."""

from collections import Counter, defaultdict
from typing import TYPE_CHECKING, Any, NamedTuple

from sgcan.modes.modbus import failures
from sgcan.modes.modbus.failures import Failure
from sgcan.profile.routes import TURNAROUND_MS, MastersSettings, ModbusBaseSettings, TransactionSettings
from sgcan.wire.modbus import rtu, shapes

if TYPE_CHECKING:
    from sgcan.modes.modbus.medium import Medium

_RTU_CHAR_BITS = 11  # Start, eight data bits, parity and stop.


class TurnSettings(NamedTuple):
    """The profile's keys of these names, with times in seconds. The defaults are for keys a mode lacks."""

    max_age: float = 2.0
    timeout: float = 1.0
    quiet: float = 0.2
    pause: float = 0.0
    turnaround: float = TURNAROUND_MS / 1000
    dead_unit: float = 0.0
    retries: int = 0
    byte_time: float = 0.0  # Wire time of one byte, all the way to a slave.


def turn_settings(settings: ModbusBaseSettings, byte_time: float) -> TurnSettings:
    """`byte_time` is that of the slaves' port itself."""
    turns = TurnSettings(max_age=settings.max_age_ms / 1000, byte_time=byte_time)
    if isinstance(settings, TransactionSettings):
        turns = turns._replace(timeout=settings.timeout_ms / 1000, quiet=settings.quiet_ms / 1000)
    if not isinstance(settings, MastersSettings):
        return turns
    return turns._replace(
        pause=settings.pause_ms / 1000,
        turnaround=settings.turnaround_ms / 1000,
        dead_unit=settings.dead_unit_ms / 1000,
        retries=settings.retries,
        byte_time=byte_time + (_RTU_CHAR_BITS / settings.remote_baudrate if settings.remote_baudrate else 0),
    )


def media_of(name: str, settings: ModbusBaseSettings) -> list[str]:
    """The names of a route's two media. Routes share that of a port on which they speak Modbus.

    A `registers` route has one of its own on its bus, under a name that no port can have.
    """
    return [port if port in settings.modbus_ports else f"{port}\n{name}" for port in settings.between]


class ModbusRoute:
    """One `[routes.NAME]` table: its paths, and how its transactions have ended."""

    def __init__(self, name: str, settings: ModbusBaseSettings) -> None:
        self.name, self.settings = name, settings
        self.media = media_of(name, settings)
        self.paths: list[Path] = []
        self.closed = False
        self.results: defaultdict[int, Counter[str]] = defaultdict(Counter)  # By unit.
        self.counts: dict[str, int] = {}

    def status(self) -> dict[str, Any]:
        units = {str(unit): dict(results) for unit, results in sorted(self.results.items())}
        return {"units": units} | ({"counts": dict(self.counts)} if self.counts else {})


class Path:
    """The way for requests from one port to another. A `modbus` route has one each way, and others one."""

    def __init__(self, route: ModbusRoute, source: "Medium", target: "Medium") -> None:
        self.route, self.source, self.target = route, source, target
        settings = route.settings
        gateway = settings if isinstance(settings, MastersSettings) else None
        self.converts_only = not settings.masters_first  # Mode `modbus`, which passes any frame.
        # As on the box, the master keeps its own time. Not so the clients of a server, who take turns.
        self.box = self.converts_only and (settings.one_way or not source.traits.server)
        self.strict = gateway.strict_replies if gateway else True
        self.units = settings.served_units
        self.unit_map = gateway.unit_map if gateway else {}
        self.acknowledges_broadcasts = bool(gateway and gateway.broadcast_reply)
        self._read_only = bool(gateway and gateway.read_only)
        self.own_turns = self.turns = turn_settings(settings, target.framing.byte_time)
        self.dead_until: dict[int, float] = {}  # By unit.
        self.warned_of: set[int] = set()  # Units whose replies did not fit.
        self.reverse: Path | None = None

    def refusal(self, request: bytes) -> Failure | None:
        """Why this route will not send a request, if it will not."""
        if self._read_only and not rtu.only_reads(request):
            return failures.READ_ONLY
        if not self.converts_only and shapes.has_wrong_length(request, wide_registers=not self.strict):
            return failures.WRONG_LENGTH
        target = self.target
        return None if self.box or target.reachable or target.answers_while_down else failures.PORT_DOWN

    def is_broadcast(self, asked: bytes, message: bytes) -> bool:
        """Whether no reply is awaited. A Modbus TCP device takes unit 0 for its own, and answers."""
        if message[0] or rtu.only_reads(message):
            return False
        if not self.target.framing.numbered:
            return True
        return not asked[0] and (self.acknowledges_broadcasts or not self.source.framing.numbered)

    def guards(self, request: bytes) -> bool:
        """Whether a master that is alone is kept from the replies to requests that it has given up.

        For a master across the bus, that is the job of the gateway at its own end.
        """
        one_way = self.route.settings.one_way
        return not (self.source.is_can or one_way) and shapes.is_surely_request(request)

    def timeout(self, request: bytes) -> float:
        """The wait for the reply to a request, with the wire time of both."""
        turns = self.turns
        return turns.timeout + rtu.wire_bytes(request) * turns.byte_time if turns.byte_time else turns.timeout

    def broadcast_time(self, request: bytes) -> float:
        return (len(request) + 2) * self.turns.byte_time + self.turns.turnaround
