"""The protocols of masters that take turns: Modbus TCP, and Modbus RTU on a server port."""

import dataclasses

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import ONLY_PEER, ClosePeer, Event, Peer, Send
from sgcan.contract.traits import PortTraits
from sgcan.modes.base import Mode, earliest
from sgcan.modes.modbus.arbiter import MASTERS, SLAVES, Arbiter, Request, TurnSettings
from sgcan.modes.modbus.framing import RtuFraming, SegmentFraming
from sgcan.profile.routes import ModbusBaseSettings, ModbusSettings, ModbusTcpSettings
from sgcan.wire.modbus import mbap, rtu
from sgcan.wire.modbus.framer import FramerOutput

_MAX_SENDERS = 1024  # Of a UDP port, which has no `max_clients`.


def _shared_turn_settings(settings: ModbusBaseSettings) -> TurnSettings:
    """From the keys that both Modbus modes have."""
    return TurnSettings(
        max_age=settings.max_age_ms / 1000, timeout=settings.timeout_ms / 1000, quiet=settings.quiet_ms / 1000
    )


class TcpMasters(Arbiter):
    """Mode `modbus-tcp`. Takes the MBAP header off each request, and puts it on the reply."""

    def __init__(self, settings: ModbusTcpSettings, slaves: PortTraits) -> None:
        turns = dataclasses.replace(
            _shared_turn_settings(settings),
            pause=settings.pause_ms / 1000,
            turnaround=settings.turnaround_ms / 1000,
            dead_unit=settings.dead_unit_ms / 1000,
            retries=settings.retries,
            broadcast_reply=settings.broadcast_reply,
            remote_baudrate=settings.remote_baudrate,
        )
        if slaves.kind == "can":
            super().__init__(SegmentFraming(SLAVES, slaves, settings), turns)
        else:
            super().__init__(RtuFraming(SLAVES, slaves), turns)
        self._partial: dict[Peer, bytes] = {}
        self._unit_map, self._read_only = settings.unit_map, settings.read_only

    def feed(self, side: int, data: bytes, now: float, peer: Peer = ONLY_PEER) -> list[Event]:
        if side == SLAVES:
            return self._advance(now, self._from_slaves(self._slaves.feed(data, now), now))
        if self._partial:
            data = self._partial.pop(peer, b"") + data
        requests, rest = mbap.unwrap(data)
        if rest is None:
            return [Drop(Reason.BAD_MBAP, count=len(data), data=data), ClosePeer(peer)]
        if rest:
            self._partial[peer] = rest
        events: list[Event] = []
        for transaction, message in requests:
            unit = message[0]
            request = Request(peer, message, now, transaction, unit)
            if unit in self._unit_map:
                request.message = bytes((self._unit_map[unit],)) + message[1:]
            if self._read_only and not rtu.only_reads(message):
                events += [Drop(Reason.READ_ONLY, data=message), *self._refuse(request, rtu.ILLEGAL_FUNCTION)]
            else:
                events += self._enqueue(request)
        return self._advance(now, events)

    def _reply(self, request: Request, message: bytes) -> list[Event]:
        named = message if message[0] == request.unit else bytes((request.unit,)) + message[1:]
        return [Send(MASTERS, mbap.wrap(request.transaction, named), peer=request.peer, message=message)]

    def _refuse(self, request: Request, code: int) -> list[Event]:
        return self._reply(request, rtu.exception(request.message, code))

    def _is_stale(self, request: Request, now: float) -> bool:
        """Writes expire at `max_age`. Reads do only if the slaves have been silent that long too.

        A read that is sent late still gives a fresh value.
        """
        if now - request.arrived_at <= self._turns.max_age:
            return False
        return now - self._last_reply_at > self._turns.max_age or not rtu.only_reads(request.message)

    def peer_left(self, side: int, peer: Peer, now: float) -> list[Event]:
        partial = self._partial.pop(peer, b"") if side == MASTERS else b""
        events = super().peer_left(side, peer, now)
        return [Drop(Reason.INCOMPLETE, count=len(partial), data=partial), *events] if partial else events

    def close(self) -> list[Event]:
        return [*super().close(), *(ClosePeer(peer) for peer in self._partial)]

    def inherit(self, old: Mode, same_input: bool) -> None:
        super().inherit(old, same_input)
        if same_input and isinstance(old, TcpMasters):
            self._partial, old._partial = old._partial, {}


class RtuMasters(Arbiter):
    """Mode `modbus` on a server port, whose clients send RTU frames and take turns at the bus.

    It also works the other way round: until a client sends a request, one from the bus goes to all
    clients, and the reply goes back.
    """

    def __init__(self, settings: ModbusSettings, clients: PortTraits, bus: PortTraits) -> None:
        super().__init__(SegmentFraming(SLAVES, bus, settings), _shared_turn_settings(settings))
        self._traits = clients
        self._one_way = settings.one_way
        self._clients: dict[Peer, RtuFraming] = {}  # A UDP sender stays only while it is mid-frame.
        # Clients that have sent a request. UDP senders never leave, so one None stands for them all.
        self._masters: set[Peer] = set()
        self._last_request: bytes | None = None  # A client's latest, until it is answered.
        self._bus_request: bytes | None = None  # The same, from a master on the bus.

    def feed(self, side: int, data: bytes, now: float, peer: Peer = ONLY_PEER) -> list[Event]:
        if side == SLAVES:
            return self._advance(now, self._from_slaves(self._slaves.feed(data, now), now))
        if peer not in self._clients:
            known = len(self._clients) + len(self._waiting)
            if known >= _MAX_SENDERS and self._traits.kind == "packet" and peer not in self._waiting:
                return [Drop(Reason.TOO_MANY_CLIENTS, data=data)]
            self._clients[peer] = RtuFraming(MASTERS, self._traits)
        if self._bus_request:
            self._clients[peer].reader.expect(self._bus_request)
        return self._advance(now, self._from_client(peer, self._clients[peer].feed(data, now), now))

    def _from_client(self, peer: Peer, found: FramerOutput, now: float) -> list[Event]:
        """Queue a client's requests. Its reply to a master on the bus needs no turn."""
        events: list[Event] = []
        for item in found:
            if isinstance(item, Drop):
                events.append(item)
            elif self._one_way or (self._bus_request and rtu.answers(self._bus_request, item)):
                self._bus_request = None
                events.append(self._slaves.send(item, self._turns.max_age))
            else:
                self._masters.add(peer if self._traits.kind == "stream" else None)
                self._bus_request, self._last_request = None, item
                events += self._enqueue(Request(peer, item, arrived_at=now))
        if self._traits.kind == "packet" and not self._clients[peer].reader.buffered:
            del self._clients[peer]
        return events

    def _reply(self, request: Request, message: bytes) -> list[Event]:
        self._last_request = None
        return [
            Send(
                MASTERS, rtu.add_crc(message), peer=request.peer, max_age=self._turns.max_age, message=message
            )
        ]

    def _on_unrequested(self, message: bytes, now: float) -> list[Event]:
        """Pass a bus master's request to all clients.

        It is dropped instead if a client is a master, a turn is running, or it is a late reply.
        """
        late = self._last_request and rtu.answers(self._last_request, message)
        if self._masters or self._active or late:
            return super()._on_unrequested(message, now)
        self._bus_request = message
        return [Send(MASTERS, rtu.add_crc(message), max_age=self._turns.max_age, message=message)]

    def _advance(self, now: float, events: list[Event]) -> list[Event]:
        for peer in self._held & self._clients.keys():
            self._clients[peer].reader.paused_until(now)
        events = super()._advance(now, events)
        for client in self._clients.values():
            self.deadline = earliest(self.deadline, client.reader.deadline)
        return events

    def tick(self, now: float) -> list[Event]:
        events = []
        for peer, client in list(self._clients.items()):
            if peer not in self._held:
                events += self._from_client(peer, client.reader.tick(now), now)
        return events + super().tick(now)

    def peer_left(self, side: int, peer: Peer, now: float) -> list[Event]:
        events: list[Event] = []
        if side == MASTERS and peer in self._clients:
            events = self._advance(now, self._from_client(peer, self._clients[peer].flush(), now))
            self._clients.pop(peer, None)
        self._masters.discard(peer)
        return events + super().peer_left(side, peer, now)
