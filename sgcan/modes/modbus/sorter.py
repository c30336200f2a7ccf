"""Tells requests from replies on a port that may have both masters and slaves.

A message that fits an open turn is a reply, and the arbiter knows whose. A request goes to the routes whose
masters are here. It also takes a turn here, since the slave that it is for may be on this same line or bus.
"""

from typing import TYPE_CHECKING

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import DiscardOutput, LogWarning, Peer
from sgcan.modes.modbus import bridge, failures
from sgcan.modes.modbus.request import Request, Turn
from sgcan.wire.modbus import rtu, shapes

if TYPE_CHECKING:
    from sgcan.modes.modbus.medium import Medium
    from sgcan.modes.modbus.paths import ModbusRoute, Path

_DID_NOT_FIT = (
    "dropped a reply that did not fit the request to unit {}; "
    "if that device bends the rules, set strict_replies = false"
)


class Sorter:
    """Gives each message to the arbiter, to the routes, or to nobody."""

    def __init__(self, medium: "Medium") -> None:
        self._medium = medium
        self._warned_of_rival = False
        self._write, self._write_echoes_until = b"", 0.0

    def wrote(self, request: bytes, now: float) -> None:
        """Note a request of ours whose reply repeats it. A second or late one is then no rival's request."""
        turns = self._medium.overheard_turns
        self._write, self._write_echoes_until = request, now + 2 * (turns.timeout + turns.quiet)

    def _repeats_our_write(self, message: bytes, now: float) -> bool:
        has_rival = self._medium.neighbours.master_heard_at > now - bridge.MASTER_IDLE
        if has_rival or now > self._write_echoes_until:
            return False
        # Some devices confirm a broadcast, under their own address.
        return message[1:] == self._write[1:] and self._write[0] in (0, message[0])

    def sort(
        self, message: bytes, peer: Peer, now: float, arrived_at: float, via: "ModbusRoute | None" = None
    ) -> None:
        """Handle one message. With `via`, that route of ours has put it on the bus, and it is no request."""
        if turn := self._medium.lines.hear(message, now, via):
            if not turn.request:
                self._answers_overheard(turn, message, peer, now, via)
        elif via or not self._is_request(message, now):
            self.pass_on(message, now, via)
        else:
            self._overhear(message, peer, now, arrived_at)

    def _is_request(self, message: bytes, now: float) -> bool:
        """Whether a message that answers no open turn is a request, and no late or odd reply, or echo."""
        if self._medium.framing.numbered or shapes.is_only_reply(message):
            return False
        if self._repeats_our_write(message, now):
            return False
        ours = self._medium.lines.awaiting_reply(message[0], now)
        if ours is None:
            return True
        if message[1:] == ours.message[1:] and not ours.path.box:
            # On a line, nobody can ask while we do. So that is our own echo.
            is_echo = message[0] == ours.message[0] and not self._medium.is_can
            if is_echo or message[1] in shapes.ECHOED:
                return False
        return shapes.is_surely_request(message) or not (ours.path.box or shapes.has_known_function(message))

    def _overhear(self, request: bytes, peer: Peer, now: float, arrived_at: float) -> None:
        """Handle a request from a master on a port that may have slaves too."""
        medium, turn = self._medium, None
        if shapes.is_surely_request(request):
            self._note_master(request[0], now)
        if not request[0] and not rtu.only_reads(request):
            medium.lines.rest(now + medium.overheard_turns.turnaround)
        elif not (medium.traits.server or shapes.has_wrong_length(request, wide_registers=True)):
            turn = medium.lines.of_unit[request[0]].overhear(request, now)
        if turn and not (turn.vague or self._warned_of_rival) and (medium.has_asked or not medium.onward):
            self._warn_of_rival()
        if medium.offer(request, peer, now, arrived_at, origin=turn):
            return
        ours = medium.lines.awaiting_reply(request[0], now)
        if ours is None:
            medium.framing.asked(request)
        elif turn and turn.vague:
            self._name_the_key(ours)

    def _warn_of_rival(self) -> None:
        medium = self._medium
        if medium.is_can or medium.neighbours.has_slaves or not medium.onward:  # Or it is a bridge's own.
            self._warned_of_rival = True
            text = f'there seems to be a second master on port "{medium.name}"; ours wait for it'
            medium.tell(LogWarning(text))  # A very late reply to a single write looks the same.

    def _note_master(self, unit: int, now: float) -> None:
        neighbours = self._medium.neighbours
        if neighbours.was_sent_replies and not neighbours.has_master:
            self._medium.tell(DiscardOutput())  # It would take what it has not yet read for its own.
        neighbours.master_heard_at, neighbours.was_sent_replies = now, False
        neighbours.asked.add(unit)

    def _answers_overheard(
        self, turn: Turn, message: bytes, peer: Peer, now: float, via: "ModbusRoute | None"
    ) -> None:
        """Handle what fits an overheard request. If it has a request's shape too, it may be a repeat."""
        if not (via or shapes.is_only_reply(message) or message[0] in self._medium.neighbours.overheard):
            for copy in turn.copies:
                copy.maybe_reply = True
            self._medium.offer(message, peer, now, arrived_at=now, maybe_reply=True)
            return
        passed = {copy.path for copy in turn.copies if copy.turn}
        self.answered(turn, now, via)
        for path in self._bridges_hearing(message, via):
            if bridge.passes_overheard_reply(path, request_was_passed=path in passed):
                path.target.neighbours.was_sent_replies = path.target.traits.kind == "line"
                path.target.send(message, path.route, now)
            elif not via:
                self._medium.drop(Drop(Reason.OTHER_MASTER, data=message), path.route)
        if not (via or any(path.converts_only for path in self._medium.onward)):
            self._medium.drop(Drop(Reason.OTHER_MASTER, data=message))

    def answered(self, turn: Turn, now: float, via: "ModbusRoute | None") -> None:
        """Note that a turn has had its reply, so that the ports it was passed on to need not wait for one."""
        self._medium.neighbours.answered(turn.message[0], now, via, overheard=turn.request is None)
        for copy in turn.copies:
            if copy.path.route is not via:
                copy.master.cancel(copy, failures.ANSWERED_ELSEWHERE, now)

    def pass_on(self, message: bytes, now: float, via: "ModbusRoute | None") -> None:
        """Handle a message that is no request and that nobody waits for. Only `modbus` routes carry it."""
        taken = False
        for path in self._bridges_hearing(message, via):
            if bridge.passes_stray(path, message[0], now):
                path.target.send(message, path.route, now)
                taken = True
        ours = self._medium.lines.awaiting_reply(message[0], now)
        if ours and ours.path.box:
            ours.maybe_answered |= taken
        if ours and not ours.path.box:
            self._medium.drop(Drop(Reason.UNEXPECTED_REPLY, data=message), ours.path.route)
            if message != ours.message:
                self._name_the_key(ours)
        elif not taken and (not via or len(self._medium.routes) > 1):
            self._medium.drop(Drop(Reason.UNEXPECTED_REPLY, data=message))

    def _name_the_key(self, ours: Request) -> None:
        """Say how to let in what may have been a reply, from a device that bends the rules."""
        path, unit = ours.path, ours.message[0]
        if path.strict and not path.converts_only and unit not in path.warned_of:
            path.warned_of.add(unit)
            self._medium.tell(LogWarning(_DID_NOT_FIT.format(unit)), path.route)

    def _bridges_hearing(self, message: bytes, via: "ModbusRoute | None") -> "list[Path]":
        """The onward paths of the `modbus` routes that hear a message."""
        bridges = (path for path in self._medium.onward if path.converts_only and path.route is not via)
        return [path for path in bridges if self._medium.hears(path.route, message)]
