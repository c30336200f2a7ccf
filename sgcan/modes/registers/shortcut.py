"""A fast form of the router for a Modbus TCP client that reads a `registers` route, with nothing else open.

It answers as `RegisterSlave` would, and makes no request on the way. A read that is refused is left to the
plain form. Only what a request asks for is cached, never a value.

This stays only while it pays: see `registers_round_trip` in the benchmark.
"""

from typing import NamedTuple

from sgcan.contract.events import NO_SIDE, Peer, Send
from sgcan.modes.modbus.medium import Medium
from sgcan.modes.modbus.outbox import Addressed
from sgcan.modes.modbus.paths import ModbusRoute
from sgcan.modes.registers.reader import Reader
from sgcan.modes.registers.slave import RegisterSlave
from sgcan.wire.modbus import mbap

_MAX_READS = 1024


class _Read(NamedTuple):
    """All that is the same each time one read is made."""

    route: ModbusRoute
    reader: Reader
    address: int
    quantity: int
    reply_start: bytes  # The unit, the function and the byte count.
    header: bytes  # Of the reply, without the transaction ID.


class ReadShortcut:
    """For one port of masters. `slaves` has its `registers` routes, by unit."""

    def __init__(self, masters: Medium, slaves: dict[int, RegisterSlave]) -> None:
        self._masters, self._slaves = masters, slaves
        self._reads: dict[bytes, _Read] = {}  # By request, without its transaction ID.

    @classmethod
    def at(cls, masters: Medium) -> "ReadShortcut | None":
        """The shortcut from this port, if there is one."""
        slaves = {
            unit: path.target
            for path in masters.onward
            if isinstance(path.target, RegisterSlave)
            for unit in path.units or ()
        }
        return cls(masters, slaves) if slaves and masters.is_modbus_tcp_server else None

    def feed(self, data: bytes, now: float, peer: Peer) -> list[Addressed] | None:
        """The router's events for this input, or None if it is for the plain form."""
        read = self._reads.get(data[2:]) or self._prepare(data)
        if read is None or not self._masters.is_at_rest(peer):
            return None
        route, reader, address, quantity, reply_start, header = read
        found = reader.read(address, quantity, now)
        if not isinstance(found, bytes):
            return None
        route.results[reply_start[0]]["ok"] += 1
        reply = reply_start + found
        out = Send(NO_SIDE, data[:2] + header + reply, peer=peer, message=reply)
        return [(route.name, self._masters.name, out)]

    def _prepare(self, data: bytes) -> _Read | None:
        """Work out what a read asks for, if the input is just one read of a `registers` route."""
        request = mbap.lone_read(data)
        if not request or request[0] not in self._slaves:
            return None
        if len(self._reads) >= _MAX_READS:
            self._reads.clear()
        slave, address = self._slaves[request[0]], int.from_bytes(request[2:4])
        header, reply_start = mbap.reply_heads(request)
        read = _Read(slave.routes[0], slave.reader, address, request[5], reply_start, header)
        self._reads[data[2:]] = read
        return read
