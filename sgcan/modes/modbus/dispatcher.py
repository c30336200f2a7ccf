"""Takes a port's input, tells requests from replies, and gives each message to the arbiter or to a route.

Nothing on a line or a bus marks a message as a request. One that fits a pending request is its reply.
A request goes to the routes whose masters are here. It is pending here too, as its slave may be on this wire.
"""

import math
from collections.abc import Hashable, Iterable, Mapping

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import ONLY_PEER, ClosePeer, DiscardOutput, Peer
from sgcan.modes.modbus import request as ends
from sgcan.modes.modbus.channel import Channel, Origin
from sgcan.modes.modbus.master import Forwarded, Master
from sgcan.modes.modbus.path import Path
from sgcan.modes.modbus.pending import Verdict
from sgcan.modes.modbus.route import ModbusRoute
from sgcan.modes.modbus.unit import DID_NOT_FIT
from sgcan.profile.transactions import Rules, longest
from sgcan.wire.modbus import mbap, rtu, shapes
from sgcan.wire.modbus.framer import is_glitch
from sgcan.wire.modbus.framing import MAX_SENDERS, Found


class Dispatcher(Channel):
    """The receiving half of a channel."""

    masters: dict[Hashable, Master]
    _unfinished: Mapping[Peer, Origin] = {}  # Of the frames that a silence may yet end.

    def serve(self, paths: list[Path]) -> None:
        """Take the paths of all routes from now on."""
        self.onward = [path for path in paths if path.source is self]  # Their masters are here.
        inward = [path for path in paths if path.target is self]  # Their slaves are.
        self._is_deaf = not self.onward and all(route.settings.one_way for route in self.routes)
        self._converting = [route for route in self.routes if route.converts_only]
        self._may_have_slaves = bool(inward or self._converting) or self.is_can
        self.overheard_rules = longest([path.rules for path in inward] or [Rules()])

    # From bytes to messages.

    def feed(self, data: bytes, origin: Origin, now: float) -> None:
        """Take the port's input."""
        if self._is_deaf:
            self.tell(Drop.of_bytes(Reason.ONE_WAY, data))
            return
        self._handle(self.framing.feed(data, now, origin.peer), origin, now)

    def feed_damaged(self, data: bytes, now: float) -> None:
        """Take bytes with a parity or framing error, which the port has counted."""
        self._handle(self.framing.cut_short(data, now), self._unfinished.get(ONLY_PEER, Origin(now)), now)
        if not is_glitch(data):
            self._hear_damage(data, ONLY_PEER, now)

    def _handle(self, found: Found, origin: Origin, now: float) -> None:
        for item in found:
            if isinstance(item, bytes):
                for route in self._converting:
                    self._count(item, route)
                if self._may_have_slaves:
                    self._sort(item, origin, now)
                elif self.framing.has_transaction_ids or not shapes.is_only_reply(item):
                    self._offer(item, origin, now)
                else:
                    self._pass_on(item, origin, now)
            elif isinstance(item, Drop):
                self._damaged(item, origin.peer, now)
            else:
                self.tell(item)
        if self.framing.unfinished or self._unfinished:
            deadlines, origins = self.framing.deadlines(), {**self._unfinished, origin.peer: origin}
            self._unfinished = {peer: origins[peer] for peer, _ in deadlines}
            self.wake(min((deadline for _, deadline in deadlines), default=math.inf))
        if self.framing.echo_watch:
            self.wake(self.framing.echo_deadline)

    def _count(self, message: bytes, route: ModbusRoute) -> None:
        route.counts["bytes-converted"] += len(message) + 2

    def _damaged(self, drop: Drop, peer: Peer, now: float) -> None:
        self.tell(drop)
        self.advance_soon()
        if drop.reason == Reason.BAD_MBAP and self.traits.kind == "stream":
            self.tell(ClosePeer(peer))
        elif drop.reason != Reason.STRAY_BYTES:
            self._hear_damage(drop.data, peer, now)

    def _hear_damage(self, data: bytes, peer: Peer, now: float) -> None:
        self.arbiter.hear_damage(self._asked[0], now)
        if peer in self.masters and not is_glitch(data):  # It may have been a new request.
            self.masters[peer].give_up(now)

    # From messages to the arbiter and the routes.

    def _sort(self, message: bytes, origin: Origin, now: float) -> None:
        """Handle a message on a port that may have slaves."""
        if isinstance(message, mbap.TcpMessage):
            message = mbap.from_unit_asked(message, self._asked[0], self._transaction)
        is_for_us = not self.is_can or self._reaches_asker(message)
        verdict = self.arbiter.hear(message, now, origin.arrived_at) if is_for_us else None
        if self.arbiter.waiting or self.arbiter.out:  # They may have waited for this.
            self.advance_soon()
        is_ours = verdict not in (None, Verdict.OVERHEARD)
        if not (is_ours or origin.route) and self._is_request(message, now):
            self._take_request(message, origin._replace(may_be_reply=True) if verdict else origin, now)
            return
        if verdict or origin.route:
            self._slave_heard_at = now
            for ask in [ask for master in self._masters_asking(message[0]) for ask in master.open]:
                if ask.asked[0] == message[0] and ask.route is not origin.route:  # Its unit is on this side.
                    ask.path.target.withdraw(ask, ends.ANSWERED_ELSEWHERE, now)
        if not is_ours:
            self._pass_on(message, origin, now, is_overheard_reply=verdict is not None)

    def _reaches_asker(self, message: bytes) -> bool:
        """Not if the route that asked that unit filters it out, as one of the other frame type does."""
        asker = getattr(self.units[message[0]].latest, "route", None)
        return not asker or asker not in self.routes or asker.settings.one_way or self.hears(asker, message)

    def _is_request(self, message: bytes, now: float) -> bool:
        """Whether a message that answers none of ours is a request, and no echo, nor a late or odd reply."""
        if self.framing.has_transaction_ids or shapes.is_only_reply(message):
            return False
        is_awaited = not self.is_can and any(now < ours.times_out_at for ours in self.arbiter.out.values())
        if is_awaited and message == self._asked:  # A two-wire adapter hears what it sends.
            return False
        if self._may_confirm_our_write(message, now):
            return self.has_master(now)
        is_sure = shapes.is_surely_request(shapes.without_stray_zeros(message))
        return is_sure or not (is_awaited or any(path.passes_through for path in self.onward))

    def _may_confirm_our_write(self, message: bytes, now: float) -> bool:
        """A slave may confirm another value, or from its new address, or twice, or a broadcast."""
        write, rules, ours = self._echoed, self.overheard_rules, self.arbiter.out.get(self._echoed[0])
        if ours and ours.message is write and now < ours.times_out_at:
            return message[:2] == write[:2] or message[1:] == write[1:]
        is_recent = now < self._echoed_at + 2 * (rules.timeout + rules.quiet)
        return is_recent and message[1:] == write[1:] and write[0] in (0, message[0])

    def _take_request(self, request: bytes, origin: Origin, now: float) -> None:
        if shapes.is_surely_request(request):
            if self.has_had_others_traffic and self.traits.kind == "line":
                self.tell(DiscardOutput())  # It would take what it has not yet read for its reply.
            self._master_heard_at, self.has_had_others_traffic = now, False
        if not (origin.may_be_reply or self.traits.server):
            self.arbiter.overhear(request, now, self.overheard_rules)
        if not self._offer(request, origin, now) and not self.arbiter.out:
            self.framing.asked(request)

    def _offer(self, request: bytes, origin: Origin, now: float) -> bool:
        """Give a request to the route that claims its unit. False if none has taken it."""
        paths, peer = self.onward, origin.peer
        if peer not in self.masters:
            if not paths or (len(self.masters) >= MAX_SENDERS and self.traits.kind == "packet"):
                self.tell(Drop(Reason.TOO_MANY_CLIENTS if paths else Reason.OTHER_MASTER, data=request))
                return False
            self.masters[peer] = Master(self, peer)
        master = self.masters[peer]
        if len(paths) > 1:  # Several may claim unit 0, and a broadcast goes once to each of their ports.
            claims = {path.target: path for path in paths if path.units and request[0] in path.units}
            paths = [*claims.values()][: 1 if rtu.only_reads(request) else None] or paths[:1]
        for path in paths:
            self._forward(request, master, path, origin, now, is_muted=path is not paths[0])
        return True

    def _forward(
        self, message: bytes, master: Master, path: Path, origin: Origin, now: float, is_muted: bool = False
    ) -> None:
        if path.passes_through and path.route.settings.one_way:
            self._send_on(message, path, origin, now)
        else:
            master.ask(Forwarded(master, path, message, origin), now, is_muted)

    def _masters_asking(self, unit: int) -> Iterable[Master]:
        return self.masters.values()

    def _pass_on(self, message: bytes, origin: Origin, now: float, is_overheard_reply: bool = False) -> None:
        """Handle a message that is no request, and no reply to one of ours. Only `modbus` routes carry it."""
        sent, is_surprise = self._latest_sent, self.framing.has_no_echo and not is_overheard_reply
        if is_surprise and (message == sent or rtu.answers(sent, message)):
            self.framing.doubt_echo()  # Our own message has come back, or a second reply to it.
        if origin.peer in self.masters and not is_overheard_reply:  # It may have been a request after all.
            self.masters[origin.peer].give_up(now)
        paths = [path for path in self.onward if not origin.route and self._carries(path, message, now)]
        for path in paths:
            self._send_on(message, path, origin, now)
            path.target.has_had_others_traffic |= is_overheard_reply
        ours = None if is_overheard_reply else self.arbiter.out.get(self._asked[0])
        is_other = paths or getattr(message, "transaction", self._transaction) != self._transaction
        if ours and now < ours.times_out_at and not (is_other or message == ours.message):
            if ours.rules.fits is rtu.answers:
                self.units[ours.unit].warn(DID_NOT_FIT, now)
            if message[0] == ours.unit:  # Then it is not silent.
                self.units[ours.unit].replied(now)
        if not paths and (ours or not origin.route):
            reason = Reason.OTHER_MASTER if is_overheard_reply else Reason.UNEXPECTED_REPLY
            self.tell(Drop(reason, data=message))

    def _carries(self, path: Path, message: bytes, now: float) -> bool:
        """Whether a path takes a message that is no request. It must not pass for anyone's reply."""
        if not (path.route.converts_only and self.hears(path.route, message)):
            return False
        there = path.target.units[message[0]].pending  # What was overheard there is owed to that master.
        owed = [sent.request for sent in there.sent if not sent.ours] if there.may_owe(now) else []
        if any(rtu.answers(each, message) for each in owed) or path.target.framing.is_receiving(message[:2]):
            return False
        from_slave = not (self.is_can or self.has_master(now) or shapes.is_surely_request(message))
        return path.passes_through or (from_slave and not path.has_named_master)

    def _send_on(self, message: bytes, path: Path, origin: Origin, now: float) -> None:
        expires_at = min(origin.expires_at, origin.arrived_at + path.rules.max_age)
        path.target.send(message, path.route, Origin(origin.arrived_at, expires_at), now)

    def hears(self, route: ModbusRoute, message: bytes) -> bool:
        """Whether a route's filter lets a message in."""
        return True

    # Time, peers and outages.

    def tick(self, now: float) -> None:
        self.deadline = math.inf
        for peer, origin in self._unfinished.items():
            if peer in self.masters and self.masters[peer].held:
                self.framing.paused_until(peer, now)
            self._handle(self.framing.tick(peer, now), origin, now)
        if self.framing.echo_watch:
            due_at = self.framing.echo_deadline  # A standstill since then must show in the reply's age.
            if found := self.framing.settle_echo(now):
                self._handle(found, Origin(due_at), now)
            self.wake(self.framing.echo_deadline)
        self.advance_soon()

    def peer_left(self, peer: Peer, now: float, closed: bool) -> None:
        """Handle a peer's hanging up. Unless it is `closed`, it can still be answered."""
        self._handle(self.framing.flush(peer, now), self._unfinished.get(peer, Origin(now, peer=peer)), now)
        self.framing.forget(peer)
        if master := self.masters.get(peer):
            master.left(now, can_be_answered=not closed)
            if closed or not master.open:
                self.masters.pop(peer, None)

    def port_changed(self, reachable: bool, now: float) -> None:
        """Handle the port's coming up, or its going down. No request is held through an outage."""
        was_reachable, self.reachable = self.reachable, reachable
        self.wake(self.framing.echo_deadline)
        if reachable > was_reachable and any(u.overheard_at > -math.inf for u in self.arbiter.units.values()):
            # A second master may have asked while we could not listen.
            self.arbiter.rest(now + self.overheard_rules.timeout + self.overheard_rules.quiet)
        elif was_reachable and not reachable:
            for drop in self.framing.clear():
                self.tell(drop)
            self.refuse(None, now)
            if not self.traits.server:  # Whoever is there when it returns did not ask.
                masters, self.masters = self.masters, {}
                for master in masters.values():
                    master.left(now, can_be_answered=False)

    def refuse(self, route: ModbusRoute | None, now: float) -> None:
        """End the requests for the slaves here: those of one route, or all. What is out stays pending."""
        for request in (*self.arbiter.out.values(), *self.arbiter.waiting):
            if isinstance(request, Forwarded) and route in (None, request.route):
                self.withdraw(request, ends.PORT_DOWN, now)

    def close(self) -> None:
        """Stop for good. A client in the middle of a message is closed, since its stream is out of step."""
        for peer, reader in self.framing.readers.items():
            if self.framing.has_transaction_ids and self.traits.server and reader.mid_frame:
                self.tell(ClosePeer(peer))
        for drop in self.framing.clear():
            self.tell(drop)
