"""A fast form of the router for its most common work. Read `router.py` first.

That work is a Modbus TCP master reading registers from an RTU line, directly or through a `modbus` route on
the same bus, with nothing else going on. The shortcut then sends what the router would, and makes no
request, turn or ledger entry. If anything but the whole, right reply comes next, it gives the request to the
plain form after all, with its old time. Only the frames of requests are cached, never a reply.

This stays only while it pays: see `modbus_without_the_shortcut` in the benchmark.
"""

from typing import NamedTuple

from sgcan.contract.events import NO_SIDE, Peer, Send
from sgcan.modes.modbus.bus import Bus
from sgcan.modes.modbus.outbox import Addressed, Outbox
from sgcan.modes.modbus.paths import ModbusRoute, Path
from sgcan.wire.can.frame import RECORD_SIZE
from sgcan.wire.modbus import mbap, rtu
from sgcan.wire.modbus.reassembly import with_segments

_MAX_READS = 1024


class _Read(NamedTuple):
    """All that is the same each time a master makes one read."""

    sends: list[Addressed]
    timeout: float
    reply_start: bytes  # The unit, the function and the byte count.
    reply_length: int  # With the CRC.
    header: bytes  # Of the reply, without the transaction ID.


class Shortcut:
    """`paths` lead from the masters' port to the line, and no other route is on any of their ports."""

    def __init__(self, paths: list[Path], outbox: Outbox) -> None:
        self._paths, self._outbox = paths, outbox
        self._gateway, self._bridge = paths[0], paths[1] if len(paths) > 1 else None
        self._masters, self._line = paths[0].source, paths[-1].target
        self._reads: dict[tuple[Peer, bytes], _Read] = {}  # Those found fit since the plain form last ran.
        self._out: tuple[_Read, bytes, Peer, float] | None = None  # With its frame, its master and its time.

    @classmethod
    def along(cls, route: ModbusRoute, outbox: Outbox) -> "Shortcut | None":
        """The shortcut that starts with this route, if there is one."""
        paths = [gateway := route.paths[0]]
        masters, line = gateway.source, gateway.target
        if isinstance(line, Bus) and len(line.routes) == 2 and not line.filters_read_data:
            paths += [path for path in line.onward if path.box and path.reverse]
            line = paths[-1].target
        fits = (
            masters.is_modbus_tcp_server
            and line.traits.kind == "line"
            and line.framing.protocol == "rtu"
            and len(masters.routes) == len(line.routes) == 1
            and not (gateway.unit_map or gateway.turns.pause or gateway.turns.dead_unit)
        )
        return cls(paths, outbox) if fits else None

    @property
    def ports(self) -> list[str]:
        return [self._masters.name, *(path.target.name for path in self._paths)]

    def feed(self, port: str, data: bytes, now: float, peer: Peer) -> list[Addressed] | None:
        """The router's events for this input, or None if it is for the plain form."""
        if self._out:
            read, request, master, _ = self._out
            is_reply = len(data) == read.reply_length and data.startswith(read.reply_start)
            if not is_reply or port != self._line.name or rtu.crc(data):
                return None
            self._out, reply = None, data[:-2]
            out = Send(NO_SIDE, request[:2] + read.header + reply, peer=master, message=reply)
            return self._answer(reply, out, now)
        if port != self._masters.name:
            return None
        known = self._reads.get((peer, data[2:])) or self._prepare(data, now, peer)
        if known is None:
            return None
        self._out = known, data, peer, now
        self._gateway.target.wake(now + known.timeout)
        return known.sends

    def _answer(self, reply: bytes, out: Send, now: float) -> list[Addressed]:
        gateway, bridge, unit = self._gateway, self._bridge, reply[0]
        gateway.target.lines.of_unit[unit].last_reply_at = now
        gateway.route.results[unit]["ok"] += 1
        if bridge is None:
            return [(gateway.route.name, self._masters.name, out)]
        route, bus = bridge.route, bridge.source
        segments = bus.framing.wrap(reply, route.settings, bridge.turns.max_age)
        out.message = with_segments(reply, segments.data)
        route.results[unit]["ok"] += 1
        route.counts["segments-converted"] += 1  # The request's.
        route.counts["bytes-converted"] += len(reply) + 2
        return [(route.name, bus.name, segments), (gateway.route.name, self._masters.name, out)]

    def _prepare(self, data: bytes, now: float, peer: Peer) -> _Read | None:
        """Work out a read's frames, if the input is just one read and the router would send it at once."""
        request = mbap.lone_read(data)
        if not (request and request[0] and self._is_clear(request[0], now, peer)):
            return None
        sends: list[Addressed] = []
        message = request
        for path in self._paths:
            max_age = min(path.turns.max_age, self._gateway.turns.timeout)
            out = path.target.framing.wrap(message, path.route.settings, max_age)
            out.replace_key = rtu.replace_key(request) if path.box else None
            sends.append((path.route.name, path.target.name, out))
            message = with_segments(request, out.data[:RECORD_SIZE])
        header, reply_start = mbap.reply_heads(request)
        read = _Read(
            sends,
            timeout=self._gateway.timeout(request),
            reply_start=reply_start,
            reply_length=2 * request[5] + 5,
            header=header,
        )
        if len(self._reads) >= _MAX_READS:
            self._reads.clear()
        self._reads[peer, data[2:]] = read
        return read

    def _is_clear(self, unit: int, now: float, peer: Peer) -> bool:
        """Whether the unit has answered along these paths before, and nothing is going on."""
        if not self._masters.is_at_rest(peer) or self._line.neighbours.has_master:
            return False
        gateway, bridge = self._gateway, self._bridge
        if gateway.target.neighbours.units.get(unit, gateway.route) is not (bridge and bridge.route):
            return False
        return (gateway.units is None or unit in gateway.units) and all(
            path.target.reachable and not path.target.framing.in_use and path.target.lines.is_idle(now)
            for path in self._paths
        )

    def give_way(self) -> None:
        """Called before the plain form runs on one of its ports. Has that take over an open request."""
        self._reads.clear()
        if self._out:
            (_, request, peer, asked_at), self._out = self._out, None
            self._masters.feed(request, asked_at, peer, arrived_at=asked_at)
            self._outbox.finish(asked_at)  # Its events are those that have been carried out.

    @property
    def has_request_out(self) -> bool:
        return self._out is not None
