"""`protocol = "modbus"`: stands in the router where a route's masters would, and reads a register map."""

import functools
import math
import struct
from collections.abc import Callable

from sgcan.contract.events import LogWarning
from sgcan.contract.traits import PortTraits
from sgcan.modes.modbus import request as ends
from sgcan.modes.modbus.channel import Origin, Outbox
from sgcan.modes.modbus.dispatcher import Dispatcher
from sgcan.modes.modbus.master import Forwarded, Master
from sgcan.modes.modbus.path import Path
from sgcan.modes.modbus.request import Failure
from sgcan.modes.modbus.unit import Units
from sgcan.modes.one_port import next_beat
from sgcan.modes.sources.doubt import Doubt
from sgcan.profile.sources import ModbusSourceSettings
from sgcan.signals import no_value
from sgcan.signals.maps.points import Block, Point
from sgcan.signals.no_value import NoValue, Value
from sgcan.signals.store import Store
from sgcan.wire.modbus import rtu
from sgcan.wire.modbus.framing import Framing

_NOT_NOW = (0x05, 0x06, rtu.PATH_UNAVAILABLE, rtu.NO_RESPONSE)  # A busy unit's exceptions, and a gateway's.
_POLLS_AT_ONCE = 4  # On one line. So a PLC's request waits for a few, however many sources there are.
_INVALID = NoValue("invalid", "its raw value is in its row's `invalid`")


class _Read(Forwarded):
    """One request of a poll. `done` gets it, its reply or failure, the time, and when that arrived."""

    is_muted = True
    done: Callable[["_Read", bytes | Failure, float, float], None]

    def answer(self, reply: bytes | None, now: float, arrived_at: float) -> None:
        super().answer(reply, now, arrived_at)
        self.done(self, reply or ends.TIMEOUT, now, arrived_at)

    def fail(self, failure: Failure, now: float) -> None:
        super().fail(failure, now)
        self.done(self, failure, now, now)


class _Turns:
    """Lets only the `most` polls of a port run at once."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._running: set[Poller] = set()
        self._waiting: dict[Poller, None] = {}

    def take(self, poller: "Poller") -> bool:
        """If it must wait, it is woken when its turn has come."""
        if poller not in self._running and len(self._running) >= self._most:
            self._waiting[poller] = None
            return False
        self._running.add(poller)
        return True

    def give_back(self, poller: "Poller", now: float) -> None:
        self._running.discard(poller)
        self._waiting.pop(poller, None)
        if len(self._running) < self._most and (successor := next(iter(self._waiting), None)):
            del self._waiting[successor]
            self._running.add(successor)
            successor.wake(now)


class Poller(Dispatcher):
    """Has one request open at a time, so that it takes turns with the other masters."""

    _turns: tuple[_Turns, _Turns]  # Of all polls, and of those of silent units, which each cost a timeout.

    def __init__(
        self, name: str, settings: ModbusSourceSettings, store: Store, traits: PortTraits, outbox: Outbox
    ) -> None:
        super().__init__(name, traits, Framing(traits, "tcp", only_masters=True), outbox, Units())
        self._settings, self._store, self._blocks = settings, store, settings.blocks
        self._master = Master(self, None)
        self._poll_at = -math.inf
        self._misses = 1  # Polls in a row with no reply. From 2 on, its unit is silent.
        self._next = self._left = 0  # The block to read next, and how many this poll has yet to read.
        self._doubt = Doubt([(block.table, _reply_bytes(block)) for block in self._blocks])
        self._rows = [[_row(point, block) for point in block.points] for block in self._blocks]
        self._refused: dict[int, str] = {}  # By block: what was logged of its exception.

    def serve(self, paths: list[Path]) -> None:
        super().serve(paths)
        (self._path,) = self.onward
        port = self._path.target
        first = next(p.source for p in paths if p.target is port and isinstance(p.source, Poller))
        lines = len(port.lines) + 1
        self._turns = (_Turns(_POLLS_AT_ONCE * lines), _Turns(lines)) if first is self else first._turns
        self.wake(0.0)

    def line_changed(self, reachable: bool, now: float) -> None:
        """Handle the coming up or going down of its unit's port."""
        if reachable:
            self._poll_at, self._misses = -math.inf, 1
            self.wake(now)
        else:
            self._store.forget()

    def tick(self, now: float) -> None:
        self.deadline = math.inf
        if now >= self._poll_at and not self._left:
            self._poll_at = next_beat(self._poll_at, self._settings.period, now)
            self._left = len(self._blocks)
        self._go_on(now)

    def _go_on(self, now: float) -> None:
        if self._master.open:
            return
        if not (self._left and self._path.target.reachable):
            return self._end_poll(now)
        if now < self._doubt.rests_until:
            return self.wake(self._doubt.rests_until)
        of_all, of_silent = self._turns
        if not ((self._misses < 2 or of_silent.take(self)) and of_all.take(self)):
            return
        block, unit = self._blocks[self._next], self._settings.unit
        asked = struct.pack(">BBHH", unit, block.table, block.address, block.end - block.address)
        request = _Read(self._master, self._path, asked, Origin(now))
        request.done, request.fresh_since = self._take, now  # The reply to an earlier poll will not do.
        self._master.ask(request, now)

    def _take(self, request: _Read, reply: bytes | Failure, now: float, arrived_at: float) -> None:
        number, block = self._next, self._blocks[self._next]
        if self._doubt.must_ask_again(number, request, now):
            return self.later(self._go_on)
        self._next, self._left = (number + 1) % len(self._blocks), self._left - 1
        if isinstance(reply, Failure) or (reply[1] & rtu.EXCEPTION and reply[2] in _NOT_NOW):
            # The values stay until they are stale. The next poll begins with the next block, since some
            # units ignore a request for addresses that they lack.
            result = reply.result if isinstance(reply, Failure) else f"exception {reply[2]:02X}"
            self._store.failure = NoValue("no-reply", f"a poll of its unit has failed ({result})"), now
            self._misses += 1
            return self._end_poll(now)
        self._misses = 0
        if reply[1] & rtu.EXCEPTION:
            self._refuse(number, f"exception {reply[2]:02X}", arrived_at)
        elif (registers := _registers(block, reply[3:])) is None:
            self._refuse(number, "a reply of the wrong size", arrived_at)
        else:
            self._refused.pop(number, None)
            values = ((name, _value(form, registers[at:end])) for name, at, end, form in self._rows[number])
            self._store.put(values, arrived_at)
        if self._left:
            self.later(self._go_on)
        else:
            self._end_poll(now)

    def _end_poll(self, now: float) -> None:
        self._left = 0
        for turns in self._turns:
            turns.give_back(self, now)
        if self._path.target.reachable:
            self.wake(max(self._poll_at, now))

    def _refuse(self, number: int, answer: str, arrived_at: float) -> None:
        block = self._blocks[number]
        why = f"unit {self._settings.unit} answers a read of {block} with {answer}"
        self._store.put(((point.name, NoValue("exception", why)) for point in block.points), arrived_at)
        if self._refused.get(number) != why:
            self._refused[number] = why
            self.tell(
                LogWarning(f"{why}; if that lasts, remove the rows that it lacks, or lower `max_registers`")
            )


_form = functools.lru_cache(maxsize=1024)(Point)


def _row(point: Point, block: Block) -> tuple[str, int, int, Point]:
    """Its name, its place in the reply, and its form. Rows share forms, which saves cache misses."""
    keys = {key: getattr(point, key) for key in ("type", "scale", "divisor", "offset", "bits", "invalid")}
    return (
        point.name,
        point.address - block.address,
        point.end - block.address,
        _form("", block.table, 0, **keys),
    )


def _reply_bytes(block: Block) -> int:
    count = block.end - block.address
    return (count + 7) // 8 if block.table.has_bits else 2 * count


def _registers(block: Block, data: bytes) -> list[int] | None:
    """With strict_replies = false, a reply may have any size."""
    count = block.end - block.address
    if len(data) != _reply_bytes(block):
        return None
    if block.table.has_bits:
        return [data[at // 8] >> at % 8 & 1 for at in range(count)]
    return list(struct.unpack(f">{count}H", data))


def _value(point: Point, registers: list[int]) -> Value:
    if (value := point.decode(registers)) is None:
        return _INVALID
    if point.type.name == "hex":
        return point.number(registers)
    return no_value.NOT_A_NUMBER if type(value) is float and not math.isfinite(value) else value
