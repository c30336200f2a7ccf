"""The registers that masters write: whole frames, some of which repeat for as long as they are written."""

import math
from dataclasses import dataclass
from typing import Any

from sgcan.contract.drops import Reason
from sgcan.contract.events import NO_SIDE, LogWarning, Send
from sgcan.profile.entries import WriteEntry, is_extended
from sgcan.profile.signal_routes import RegistersSettings
from sgcan.wire.can.frame import Frame, batch_of, id_as_text


@dataclass(slots=True, eq=False)
class Command:
    """One write entry, and what was last written to it."""

    entry: WriteEntry
    extended: bool
    frame: Frame | None = None
    written_at: float = 0.0
    repeats_at: float = 0.0

    @property
    def name(self) -> str:
        return id_as_text(self.entry.can_id, self.extended)

    @property
    def period(self) -> float:
        return (self.entry.period_ms or math.inf) / 1000

    @property
    def held_until(self) -> float:
        return self.written_at + (self.entry.hold_ms or math.inf) / 1000


Write = list[tuple[Command, Frame]]  # What one request asks to send.


class Writer:
    """The write entries of one route. After each call, `deadline` says when to call `tick`."""

    def __init__(self, route: RegistersSettings) -> None:
        self._max_age = route.max_age_ms / 1000
        self._commands = [
            Command(entry, is_extended(entry.can_id, entry.frame_type)) for entry in route.write
        ]
        self._command_at = {at: command for command in self._commands for at in command.entry.addresses}
        self._repeating: dict[Command, Frame] = {}

    @property
    def deadline(self) -> float:
        return min((min(each.repeats_at, each.held_until) for each in self._repeating), default=math.inf)

    def frames_in(self, address: int, data: bytes) -> Write | Reason:
        """The frames that a write from `address` on stands for, or the reason to refuse it."""
        addresses = range(address, address + len(data) // 2)
        if not all(each in self._command_at for each in addresses):
            return Reason.NOT_MAPPED
        commands = dict.fromkeys(self._command_at[each] for each in addresses)
        if sum(command.entry.registers for command in commands) != len(addresses):
            return Reason.PART_OF_FRAME
        return [
            (
                command,
                Frame(entry.can_id, data[2 * (entry.address - address) :][: entry.length], command.extended),
            )
            for command in commands
            for entry in [command.entry]
        ]

    def time_left(self, write: Write, arrived_at: float, now: float) -> float:
        """For how much longer the frames of a request may leave."""
        holds = (command.entry.hold_ms / 1000 for command, _ in write if command.entry.hold_ms)
        return min([self._max_age, *holds]) - (now - arrived_at)

    def send(self, write: Write, arrived_at: float, now: float) -> Send | None:
        """Send a request's frames together. One that already repeats with the same data keeps its timing."""
        fresh = []
        for command, frame in write:
            keeps_period = self._repeating.get(command) == frame and now < command.held_until
            command.frame, command.written_at = frame, arrived_at
            if command.entry.period_ms:
                self._repeating[command] = frame
            if not keeps_period:
                command.repeats_at = now + command.period
                fresh.append(frame)
        expires_at = now + self.time_left(write, arrived_at, now)
        return (
            Send(NO_SIDE, batch_of(fresh), count=len(fresh), expires_at=expires_at, priority=True)
            if fresh
            else None
        )

    def tick(self, now: float) -> list[Send | LogWarning]:
        """Repeat the frames that are due, and stop those past `hold_ms`. A missed repeat is skipped."""
        events: list[Send | LogWarning] = []
        for command, frame in list(self._repeating.items()):
            if now >= command.held_until:
                events.append(self._stop(command, "no write to it has been received within `hold_ms`"))
            elif now >= command.repeats_at:
                command.repeats_at += command.period
                if command.repeats_at < now + command.period / 2:
                    command.repeats_at = now + command.period
                expires_at = min(now + self._max_age, now + command.period, command.held_until)
                events.append(Send(NO_SIDE, frame.record(), expires_at=expires_at, priority=True))
        return events

    def stop_all(self, why: str) -> list[LogWarning]:
        """Stop every repeating frame. Only a new write starts one again."""
        return [self._stop(command, why) for command in list(self._repeating)]

    def _stop(self, command: Command, why: str) -> LogWarning:
        del self._repeating[command]
        return LogWarning(f"{command.name} at {command.entry.address} no longer repeats, since {why}")

    def status(self, now: float) -> list[dict[str, Any]]:
        return [
            {
                "address": command.entry.address,
                "access": "write",
                "name": command.name,
                "value": command.frame.data.hex(" ").upper() if command.frame else None,
                "unit": "",
                "age_ms": round((now - command.written_at) * 1000) if command.frame else None,
                "state": self._state(command),
                "refusals": {},
            }
            for command in self._commands
        ]

    def _state(self, command: Command) -> str:
        if command in self._repeating:
            return "repeating"
        if command.frame is None:
            return "never-written"
        return "stopped" if command.entry.period_ms else "written"
