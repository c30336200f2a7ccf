"""A Modbus master on any target. The gateway's arbiter says when a request may go, and whose a reply is."""

import asyncio
import contextlib
import math
from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple, Self

from pymodbus.client.mixin import ModbusClientMixin
from pymodbus.pdu import DecodePDU, ModbusPDU

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import Event, LogWarning, Peer
from sgcan.modes.modbus import request as ends
from sgcan.modes.modbus.arbiter import Arbiter
from sgcan.modes.modbus.pending import Verdict
from sgcan.modes.modbus.request import Asker, Failure, Request
from sgcan.modes.modbus.unit import Units
from sgcan.ports.can.base import CHECK_THE_BUS
from sgcan.ports.network.tcp_client import TcpClientPort
from sgcan.profile.transactions import Rules
from sgcan.signals.maps.tables import Table
from sgcan.system.clock import monotonic
from sgcan.tester import replies
from sgcan.tester.device_limits import NO_LIMITS, DeviceLimits, LimitHints
from sgcan.tester.endpoint import Endpoint
from sgcan.tester.replies import LOST, NO_REPLY, SECOND_MASTER, Diagnosis, TransactionError
from sgcan.tester.target import Target
from sgcan.wire.modbus import mbap, rtu, shapes

_MIN_REOPEN_S = 1.0  # Wait at least this long for a port to come back, even with a shorter timeout.


class PortDown(TransactionError):
    """The request was not sent, since the port has gone and has not come back."""


class Timing(NamedTuple):
    """The size and round-trip time of a successful transaction whose request was sent once."""

    function: int
    size: int  # In bytes, of the request's and the reply's PDU together.
    seconds: float


class LateReply(NamedTuple):
    """A reply that came after its request had been given up."""

    message: bytes
    seconds: float  # After the latest request to its unit.


class _Transaction(Request):
    """One request of the master. It ends with a `reply`, or else with a `failure`."""

    reply: bytes | None = None
    has_ended = False
    id = 0  # On Modbus TCP.
    began_at = ended_at = 0.0

    def __init__(self, master: "Master", message: bytes, now: float) -> None:
        super().__init__(master, master.rules, message, now)
        self._master, self.diagnosis = master, Diagnosis(message, master.target)
        self.is_broadcast = master.target.is_broadcast(self.unit)
        self.expires_at = math.inf  # Its user waits while it is held back.

    def send(self, expires_at: float, now: float) -> int | None:
        endpoint, latest = self._master.endpoint, self._master.latest
        self.id = ((latest.id if latest else 0) + 1) & 0xFFFF
        self._master.latest = self
        endpoint.framing.clear(self.unit)  # What is half received cannot be the reply.
        endpoint.framing.asked(self.message)
        if watch := endpoint.framing.echo_watch:
            self._master.arbiter.note_probe(watch, self.message, now, self.rules)
        out = endpoint.wrap(self.message, self.id, self.rules.timeout_of(self.message))
        leaves_at = endpoint.send(out, timeout=0.0 if self.is_broadcast else self.rules.timeout)
        if not self.tries:
            self.began_at = max(leaves_at, now)
        return self.id if endpoint.framing.has_transaction_ids else None

    def answer(self, reply: bytes | None, now: float, arrived_at: float) -> None:
        self.has_ended, self.ended_at = True, now
        # The timeout counts from the first try, so that a repeat cannot hide a slow unit.
        if self.tries == 1 or now <= self.began_at + self.rules.timeout_of(self.message):
            self.reply = reply

    def fail(self, failure: Failure, now: float) -> None:
        self.has_ended, self.failure = True, failure


class _Client(ModbusClientMixin[Awaitable[ModbusPDU]]):
    """pymodbus encodes the requests and decodes the replies. `transact` sends and receives them."""

    def __init__(self, transact: Callable[[bytes], Awaitable[bytes | None]]) -> None:
        self._transact, self._decoder = transact, DecodePDU(is_server=False)

    async def execute(self, no_response_expected: bool, request: ModbusPDU) -> ModbusPDU:
        reply = await self._transact(bytes([request.dev_id, request.function_code]) + request.x_encode())
        return self._decoder.decode(reply[1:]) if reply else request


class Master(Asker):
    """A call that gets no right reply within `timeout` seconds, plus wire time, raises TransactionError.

    A request that timed out is never sent again. A read is, if its reply was ambiguous or the device hung up.
    """

    def __init__(
        self,
        target: Target,
        timeout: float,
        warn: Callable[[str], None] = lambda _: None,
        limits: DeviceLimits = NO_LIMITS,
    ) -> None:
        # While the port is down, a request waits up to `timeout` for it. If False, it fails at once.
        self.waits_out_outages = True
        self.on_timing: Callable[[Timing], object] = lambda _: None
        self.on_late_reply: Callable[[LateReply], object] = lambda _: None
        self.on_slow_unit = warn
        self.target, self._activity = target, asyncio.Event()
        self.limits, self.hints = limits, LimitHints(is_tcp=target.parts.carrier == "tcp")
        self._wake = self._activity.set
        self.endpoint = Endpoint(target, serving=False, hear=self._hear, changed=self._wake, warn=warn)
        self.endpoint.on_output_lost = self._on_output_lost
        self._port, self._framing = self.endpoint.port, self.endpoint.framing
        if isinstance(self._port, TcpClientPort):
            self._port.connect_delay = limits.connect_delay_ms / 1000
            timeout += self._port.connect_delay  # After a hang-up, a request waits for the next connection.
        on_line = target.line.char_time * (2 if target.parts.protocol == "ascii" else 1)
        self.rules = Rules(
            timeout=timeout,
            pause=limits.pause_ms / 1000,
            max_age=0.0,  # The reply to an earlier poll will not do.
            byte_time=on_line + (self._framing.byte_time if self._port.is_can else 0.0),
            takes_turns=not self._framing.has_transaction_ids,
        )
        self.latest: _Transaction | None = None  # The latest to be sent.
        self._units = Units()
        self.arbiter = Arbiter(self._units, (), self._tell, self._framing.busy_until)
        self._client = _Client(self.transact)
        self._late_at, self._ended_at = 0.0, -math.inf

    async def __aenter__(self) -> Self:
        """Open the target, or raise OpenError."""
        await self.endpoint.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.endpoint.close()

    async def read(self, unit: int, table: Table, address: int, count: int) -> list[int]:
        """In one request, unless that is more than the device takes."""
        if count > (most := self.limits.most(table)):
            first = await self.read(unit, table, address, most)
            return first + await self.read(unit, table, address + most, count - most)
        client = self._client
        method = {
            Table.COILS: client.read_coils,
            Table.DISCRETE: client.read_discrete_inputs,
            Table.HOLDING: client.read_holding_registers,
            Table.INPUT: client.read_input_registers,
        }[table]
        reply = await method(address, count=count, device_id=unit)
        return [int(bit) for bit in reply.bits[:count]] if table.has_bits else list(reply.registers)

    async def write(self, unit: int, function: int, address: int, data: Sequence[int]) -> None:
        """Write with function 5, 6, 15, 16 or 23. For a broadcast, no reply is awaited."""
        client = self._client
        if function == 5:
            await client.write_coil(address, bool(data[0]), device_id=unit)
        elif function == 6:
            await client.write_register(address, data[0], device_id=unit)
        elif function == 15:
            await client.write_coils(address, [bool(bit) for bit in data], device_id=unit)
        elif function == 16:
            await client.write_registers(address, list(data), device_id=unit)
        else:
            await self.exchange(unit, address, data, len(data))

    async def exchange(self, unit: int, address: int, data: Sequence[int], count: int) -> list[int]:
        """Function 23: write `data`, then read `count` registers from the same address."""
        reply = await self._client.readwrite_registers(
            read_address=address, read_count=count, write_address=address, values=list(data), device_id=unit
        )
        return list(reply.registers)

    async def listen(self, silence: float) -> None:
        """Wait for late replies, until all have come or none has come for `silence` seconds."""
        began = monotonic()
        while (now := monotonic()) < (end := max(began, self._late_at) + silence):
            if not any(unit.pending.may_owe(now) for unit in self._units.values()):
                return
            await self._next_activity(end)

    async def transact(self, message: bytes) -> bytes | None:
        """Send a request, and return its reply, unless that is an exception. None for a broadcast."""
        while (rest := self._ended_at + self.rules.pause - monotonic()) > 0:
            await asyncio.sleep(max(rest, 0.001))
        await self._until_up()
        began, failure = monotonic(), None
        try:
            return await self._ask(message)
        except TransactionError as error:
            failure = error
            raise
        finally:
            self._ended_at = monotonic()
            self.hints.note(message, failure, began, self._ended_at)

    async def _ask(self, message: bytes) -> bytes | None:
        outages, sent = self._port.outages, self._port.messages_sent
        request, probes = _Transaction(self, message, monotonic()), self._framing.probes
        await self._run(request, outages)
        if request.is_broadcast and request.tries:
            await self._finish_broadcast(request, outages, sent)
            return None
        if request.reply is None:
            raise self._explain(request)
        replies.check(request.reply)
        # If the unit may owe another reply, this one may be to an earlier copy of the request.
        is_plain = request.tries == 1 and self._framing.probes == probes
        if is_plain and not self._units[request.unit].pending.may_owe(request.ended_at):
            size = len(message) + len(request.reply) - 2
            self.on_timing(Timing(message[1], size, request.ended_at - request.began_at))
        return request.reply

    async def _until_up(self) -> None:
        deadline = monotonic() + max(self.rules.timeout, _MIN_REOPEN_S)
        while not self._port.up:
            if monotonic() >= deadline or not self.waits_out_outages:
                raise PortDown(LOST, self._port.error)
            await self._next_activity(deadline)
        self._port.poll()  # Read what has arrived already, since it cannot be the next request's reply.

    async def _run(self, request: _Transaction, outages: int) -> None:
        """Drive the arbiter until the request has ended, or the port has had another outage."""
        self.arbiter.add(request, monotonic())
        try:
            while not request.has_ended and self._port.outages == outages:
                probed_until = watch.busy_until if (watch := self._framing.echo_watch) else 0.0
                if (now := monotonic()) >= max(request.times_out_at, probed_until):
                    self.endpoint.flush()
                    for drop in self._framing.clear(request.unit):
                        request.diagnosis.hear_drop(drop)
                self.arbiter.advance(now)
                if not request.has_ended and self._port.outages == outages:
                    await self._next_activity(self.arbiter.deadline)
        finally:
            if not request.has_ended:
                self.arbiter.withdraw(request, ends.PORT_DOWN, monotonic())

    def _explain(self, request: _Transaction) -> TransactionError:
        port, found = self._port, request.diagnosis.failure()
        if request.failure in (ends.SECOND_MASTER, ends.OVERLAP):
            return TransactionError(SECOND_MASTER, "another master is asking that unit; stop it first")
        if found.kind != NO_REPLY:
            return found
        if request.failure is ends.PORT_DOWN:
            return TransactionError(LOST, port.error or "the device hung up without a reply")
        if request.failure is ends.AMBIGUOUS:
            return TransactionError(NO_REPLY, "what came in time may answer an earlier request")
        if not request.unit and not request.is_read:
            return TransactionError(NO_REPLY, "a gateway may have sent the write to unit 0 as a broadcast")
        if port.is_can and (port.send_queue.has_unsent or port.status()["state"] != "error-active"):
            return TransactionError(NO_REPLY, f"nothing acknowledges the request; {CHECK_THE_BUS}")
        return found

    async def _finish_broadcast(self, request: _Transaction, outages: int, sent: int) -> None:
        """Wait until a broadcast has left the send queue, and then for the turnaround delay.

        Closing the port sooner would discard it. `outages` and `sent` are the port's counters from before.
        """
        port, refused = self._port, self._port.drops[Reason.SEND_FAILED]
        wire_time = (len(request.message) + 2) * self.rules.byte_time
        while port.send_queue.has_unsent and monotonic() < request.began_at + self.rules.timeout + wire_time:
            await asyncio.sleep(0.005)
        has_left = not port.send_queue.has_unsent
        await asyncio.sleep(wire_time + self.rules.turnaround)
        if port.outages != outages and self.target.parts.carrier != "tcp":  # A device may hang up on unit 0.
            raise TransactionError(LOST, port.error)
        if not has_left or port.messages_sent == sent or port.drops[Reason.SEND_FAILED] > refused:
            raise TransactionError("not sent", CHECK_THE_BUS if port.is_can else "the port accepts no output")

    def _hear(self, found: list[bytes | Drop], peer: Peer) -> None:
        now = monotonic()
        for item in found:
            out = self.latest if self.latest and not self.latest.has_ended else None
            if isinstance(item, bytes):
                self._hear_message(item, out, now)
                continue
            if out:
                out.diagnosis.hear_drop(item)
            if self._framing.has_transaction_ids and item.reason in (Reason.BAD_MBAP, Reason.INCOMPLETE):
                self._port.close_peer(peer)  # There is no way to find the next MBAP header in the stream.
        self._wake()

    def _hear_message(self, message: bytes, out: _Transaction | None, now: float) -> None:
        if self.latest:
            message = mbap.from_unit_asked(message, self.latest.unit, self.latest.id)
        verdict = self.arbiter.hear(message, now, now)
        if verdict is Verdict.LATE and (asked := self._units[message[0]].latest):
            self._late_at = now
            self.on_late_reply(LateReply(message, now - asked.sent_at))
        elif not verdict and self._is_of_second_master(message, out):
            # With no quiet time, a master that keeps polling a dead unit cannot keep us off the line.
            self.arbiter.overhear(message, now, Rules(quiet=0.0, byte_time=self.rules.byte_time))
            if not out:
                self._framing.asked(message)
        elif not verdict and out:
            out.diagnosis.hear(message, out.id)

    def _is_of_second_master(self, message: bytes, out: _Transaction | None) -> bool:
        """Our own echo looks like a request too, and so does a wrong reply to our single write."""
        if self._framing.has_transaction_ids or not shapes.is_surely_request(message):
            return False
        if out and message[1] in rtu.SINGLE_WRITES:
            return message[:2] != out.message[:2]
        return not out or message != out.message or self._port.is_can

    def _tell(self, event: Event, route: object) -> None:
        """Pass on the arbiter's warning of a slow unit. All else that it tells shows in a failed call."""
        if isinstance(event, LogWarning) and "timeout_ms" in event.text:
            self.on_slow_unit(f"{event.text.partition(';')[0]}; raise --timeout")

    def _on_output_lost(self) -> None:
        self.arbiter.repeat_or_fail(monotonic())
        self._wake()

    async def _next_activity(self, deadline: float) -> None:
        """Wait until something is heard or the port changes, but no longer than until `deadline`."""
        self._activity.clear()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(max(deadline - monotonic(), 0.001)):
                await self._activity.wait()
