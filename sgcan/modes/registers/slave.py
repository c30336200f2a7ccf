"""Answers the requests of a `registers` route: functions 1 to 4, 6 and 16."""

import math
from collections.abc import Iterable
from typing import Any

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import Event, LogWarning
from sgcan.contract.traits import PortTraits
from sgcan.modes.modbus.channel import Outbox
from sgcan.modes.modbus.dispatcher import Dispatcher
from sgcan.modes.modbus.request import Asker, Request
from sgcan.modes.modbus.route import ModbusRoute
from sgcan.modes.modbus.unit import Units
from sgcan.modes.registers.cells import Cell
from sgcan.modes.registers.reader import Reader
from sgcan.modes.registers.writer import Writer
from sgcan.profile.entries import REGISTER_TABLES
from sgcan.profile.signal_routes import RegistersSettings
from sgcan.signals.encoding import Misfit
from sgcan.signals.no_value import NoValue
from sgcan.signals.source import Source
from sgcan.wire.modbus import rtu
from sgcan.wire.modbus.framing import SegmentFraming

_WRITE_ONE, _WRITE_MANY = 6, 16
_LOG_AGAIN_S = 60.0  # An entry's refusal is logged again only after this many seconds without one.


class RegisterSlave(Dispatcher):
    """Takes the place of a line of slaves in the router, and answers each request at once."""

    answers_while_down = True

    def __init__(
        self, name: str, route: RegistersSettings, source: Source, traits: PortTraits, outbox: Outbox
    ) -> None:
        super().__init__(name, traits, SegmentFraming(traits), outbox, Units())
        self._source, self._writer = source, Writer(route)
        self._reader = Reader(route, source, self._writer.written)
        self._takes_frames = True  # False while the port is up, but stalled or only listening.
        self._refused: dict[Cell, tuple[str, float]] = {}  # Why and when a read last failed for it.

    # Requests.

    def submit(self, request: Request, now: float) -> None:
        message = request.message
        is_read = self._reader.has_table(message[1])
        if not is_read and message[1] not in (_WRITE_ONE, _WRITE_MANY):
            reply = self._refuse(message, Reason.NOT_MAPPED, rtu.ILLEGAL_FUNCTION)
        elif not rtu.is_request(message):
            reply = self._refuse(message, Reason.BAD_LENGTH, rtu.ILLEGAL_VALUE)
        elif is_read:
            reply = self._read(message, request.master, now)
        else:
            reply = self._write(message, request.arrived_at, now)
        request.answer(reply, now, arrived_at=now)

    def _refuse(self, request: bytes, reason: Reason, code: int) -> bytes:
        self.tell(Drop(reason, data=request))
        return rtu.exception(request, code)

    def _read(self, request: bytes, master: Asker, now: float) -> bytes:
        table, address, count = request[1], request[2] << 8 | request[3], request[4] << 8 | request[5]
        found = self._reader.read(table, address, count, master, now)
        if isinstance(found, bytes):
            if table not in REGISTER_TABLES:
                bits = (found[2 * at : 2 * at + 2] != bytes(2) for at in range(count))
                found = sum(bit << at for at, bit in enumerate(bits)).to_bytes((count + 7) // 8, "little")
            return request[:2] + bytes((len(found),)) + found
        if found is None:
            return self._refuse(request, Reason.NOT_MAPPED, rtu.ILLEGAL_ADDRESS)
        for cell, problem in found:
            cell.refusals[problem.state] += 1
        self._log_refusal(*found[0], now)
        return self._refuse(request, Reason.NO_VALUE, rtu.NO_RESPONSE)

    def _log_refusal(self, cell: Cell, problem: NoValue, now: float) -> None:
        """Log only the first of a series of refusals, since a master polls."""
        state, refused_at = self._refused.get(cell, ("", -math.inf))
        self._refused[cell] = problem.state, now
        if state != problem.state or now - refused_at > _LOG_AGAIN_S:
            where = f"{cell.wanted.name} at {cell.entry.address}"
            self.tell(LogWarning(f"{where} gives exception 0B ({problem.state}): {problem}"))

    def _write(self, request: bytes, arrived_at: float, now: float) -> bytes:
        data = request[4:] if request[1] == _WRITE_ONE else request[7:]
        try:
            write = self._writer.parse(int.from_bytes(request[2:4]), data)
        except Misfit as misfit:
            self.tell(LogWarning(f"a write gives exception 03, since {misfit}"))
            return self._refuse(request, Reason.OUT_OF_RANGE, rtu.ILLEGAL_VALUE)
        if isinstance(write, Reason):
            return self._refuse(request, write, rtu.ILLEGAL_ADDRESS)
        if not write.has_frames:
            self.tell(Drop(Reason.KEEP_ALIVE, data=request))
        elif not (self.reachable and self._takes_frames) or self._source.error:
            return self._refuse(request, Reason.PORT_DOWN, rtu.PATH_UNAVAILABLE)
        elif self._writer.time_left(write, arrived_at, now) <= 0:
            return self._refuse(request, Reason.EXPIRED, rtu.PATH_UNAVAILABLE)
        if out := self._writer.send(write, arrived_at, now):
            out.message = request
            self.tell(out)
        self.wake(self._writer.deadline)
        return request[:6]

    # The bus, and time.

    def tick(self, now: float) -> None:
        if self._source.error:
            self._tell_all(self._writer.stop_all("the route has lost its J1939 address"))
        self._tell_all(self._writer.tick(now))
        self.deadline = self._writer.deadline

    def port_changed(self, reachable: bool, now: float) -> None:
        self.reachable = reachable
        if not reachable:
            self._tell_all(self._writer.stop_all("the bus is down"))

    def output_changed(self, is_taken: bool, now: float) -> None:
        """Note whether the port takes frames. It may be up, and yet be stalled or only listen."""
        self._takes_frames = is_taken
        if not is_taken:
            self._tell_all(self._writer.stop_all("the bus takes no frames"))

    def refuse(self, route: ModbusRoute | None, now: float) -> None:
        self._tell_all(self._writer.stop_all("the route is closing"))

    def _tell_all(self, events: Iterable[Event]) -> None:
        for event in events:
            self.tell(event)

    def status(self, now: float) -> dict[str, Any]:
        """Each entry's value, age and state."""
        rows = self._reader.status(now) + self._writer.status(now)
        return {"entries": sorted(rows, key=lambda row: row["address"])}
