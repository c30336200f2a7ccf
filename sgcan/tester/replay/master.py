"""Asks what the recorded master asked, and compares the replies.

`sgcan master` would repeat a read whose reply is in doubt, but a recording has its master's repeats already.
So this sends each request once, and matches the new replies by the same rule as the recorded ones.
"""

import asyncio
import contextlib
import math
from collections import Counter, deque
from collections.abc import Callable, Sequence

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import Peer
from sgcan.recording.dialogue import Dialogue, Exchange
from sgcan.system.clock import monotonic
from sgcan.tester.endpoint import Endpoint
from sgcan.tester.replay.playing import Pace, Stopped
from sgcan.tester.target import Target
from sgcan.wire.modbus import description, mbap, rtu
from sgcan.wire.pcapng import Interface


class RecordedMaster:
    """`differs` gets a recorded exchange whose reply is now another, and the difference in words."""

    def __init__(
        self,
        target: Target,
        timeout: float,
        differs: Callable[[Exchange, str], None],
        say: Callable[[str], None],
    ) -> None:
        self.endpoint = Endpoint(target, serving=False, hear=self._hear, changed=lambda: None, warn=say)
        self._timeout, self._differs, self._byte_time = timeout, differs, target.line.char_time
        self._dialogue = Dialogue(Interface(target.name, f"modbus-{target.parts.protocol}", "slaves"))
        # As recorded, and now. A late reply may yet come.
        self._open: deque[tuple[Exchange, Exchange]] = deque()
        self._heard, self._has_second_master = asyncio.Event(), False
        self.counts: Counter[str] = Counter()

    async def ask(self, exchanges: Sequence[Exchange], speed: float, may_share: bool) -> None:
        """Raises Stopped."""
        pace, port, framing = Pace(speed), self.endpoint.port, self.endpoint.framing
        for number, recorded in enumerate(exchanges):
            await pace.wait_for(recorded.time)
            await asyncio.sleep(framing.busy_until(recorded.request[0]) - monotonic())
            if not port.up or (self._has_second_master and not may_share):
                raise Stopped(port.error or "another master is asking; to ask beside it, add --yes")
            self.compare(monotonic())
            asked, patience = self._send(recorded.request, number & 0xFFFF), self._timeout
            self._open.append((recorded, asked))
            # Where the recorded master gave up, so do we. Modbus TCP masters need not wait for each other.
            waited = exchanges[number + 1].time - recorded.time if number + 1 < len(exchanges) else math.inf
            if recorded.key[1] is None and all(each.delay > waited for each in recorded.answers):
                patience = min(patience, waited)
            await self._wait_for(asked, patience)
        for recorded, asked in [*self._open]:
            await self._wait_for(asked, self._patience(recorded))
        self.compare(math.inf)

    def _send(self, request: bytes, transaction: int) -> Exchange:
        framing = self.endpoint.framing
        framing.asked(request)
        self.endpoint.send(
            self.endpoint.wrap(request, transaction, self._timeout), self._timeout if request[0] else 0.0
        )
        if framing.has_transaction_ids:
            request = mbap.TcpMessage(request)
            request.transaction = transaction
        exchange = self._dialogue.hear(request, monotonic(), "tx").exchange
        assert exchange is not None
        return exchange

    async def _wait_for(self, asked: Exchange, seconds: float) -> None:
        ends_at = asked.time + seconds + rtu.wire_bytes(asked.request) * self._byte_time
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(ends_at - monotonic()):
                while asked.reply is None:
                    self._heard.clear()
                    await self._heard.wait()

    def _hear(self, found: list[bytes | Drop], peer: Peer) -> None:
        for item in found:
            self._has_second_master |= self._dialogue.hear(item, monotonic(), "rx").role == "request"
            if isinstance(item, Drop) and item.reason is Reason.BAD_MBAP:
                self.endpoint.port.close_peer(peer)
        self._heard.set()

    def _patience(self, recorded: Exchange) -> float:
        return self._timeout + max((each.delay for each in recorded.answers), default=0.0)

    def compare(self, now: float) -> None:
        """Count the requests whose reply can no longer come."""
        while self._open and now > self._open[0][1].time + self._patience(self._open[0][0]):
            recorded, asked = self._open.popleft()
            self.counts["same" if recorded.reply == asked.reply else "different"] += 1
            if recorded.reply != asked.reply:
                text = (
                    f"{description.describe(asked.request)}: was {_in_words(recorded)}, is {_in_words(asked)}"
                )
                self._differs(recorded, text)


def _in_words(exchange: Exchange) -> str:
    """All its values, since any may be the one that differs."""
    if not (reply := exchange.reply):
        return "a damaged reply" if exchange.answers else "no reply"
    if reply[1] & rtu.EXCEPTION:
        return f"exception {reply[2:].hex().upper()}"
    values = description.contents(reply, exchange.request).values
    return f"[{', '.join(map(str, values))}]" if values else reply.hex(" ").upper()
