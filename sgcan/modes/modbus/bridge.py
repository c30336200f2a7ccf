"""What a `modbus` route passes on (SG_CAN_Mod manual, section 5.3).

The box passes everything both ways. But a master would take another master's reply for its own. So the
route learns from the traffic who is on its line, and keeps other masters' traffic away from a master.
"""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgcan.modes.modbus.medium import Medium
    from sgcan.modes.modbus.paths import ModbusRoute, Path
    from sgcan.modes.modbus.request import Request

MASTER_IDLE = 10.0  # Seconds without a request, after which a master may have gone.


class Neighbours:
    """What the traffic has shown of the masters and slaves on one port."""

    def __init__(self) -> None:
        self.master_heard_at = self.slave_heard_at = -math.inf
        self.heard_damage = False
        self.was_sent_replies = False  # Whether a line has had other masters' replies, as from a box.
        # The units that answer on this port, each with the route of ours that it is behind, if any.
        self.units: dict[int, ModbusRoute | None] = {}
        # Those behind none that have answered a master that is not ours.
        self.overheard: set[int] = set()
        self.asked: set[int] = set()  # The units that a master on this port has asked for.
        self.probes: dict[int, Request] = {}  # By unit, our latest try at finding it on a master's line.

    @property
    def has_master(self) -> bool:
        """Whether a master has spoken here, and has not long been silent while slaves went on answering."""
        return self.master_heard_at + MASTER_IDLE > self.slave_heard_at

    @property
    def has_slaves(self) -> bool:
        return self.slave_heard_at > -math.inf

    def answered(self, unit: int, now: float, via: "ModbusRoute | None", overheard: bool) -> None:
        """Note a unit's reply. `overheard` is whether it was to a master that is not ours."""
        self.slave_heard_at, self.units[unit] = now, via
        if via:
            self.overheard.discard(unit)
        elif overheard:
            self.overheard.add(unit)

    def forget(self, route: "ModbusRoute") -> None:
        """Called when a route closes."""
        self.units = {unit: behind for unit, behind in self.units.items() if behind is not route}

    def unanswered(self, unit: int) -> None:
        """Note that a unit was silent, and so may have moved."""
        self.units.pop(unit, None)
        self.overheard.discard(unit)


def request_delay(
    path: "Path", unit: int, now: float, parent: "Request | None", maybe_reply: bool
) -> float | None:
    """How long a request from a bus waits before it goes on along a path. None if it does not go on.

    `parent` is set if a route of ours has put it on the bus. A master's line gets it only if its unit may be
    there, and if that is unlikely, only once the others have had time to answer.
    """
    target, bus, line = path.target, path.source.neighbours, path.target.neighbours
    if target.traits.server:  # It would go to every client.
        return None if target.serves_masters(now) else 0.0
    if not line.has_master or bus.units.get(unit) is path.route:
        return 0.0
    head_start = path.source.overheard_turns.timeout / 5
    if unit in bus.units:  # It has answered from elsewhere. But a master and its slave can swap sides.
        behind = bus.units[unit]
        swapped = behind is parent.path.route if parent else behind is None and unit not in bus.overheard
        return head_start if swapped and not maybe_reply else None
    if line.has_slaves:
        return 0.0
    if maybe_reply:
        return None
    if parent is None or now - line.master_heard_at > MASTER_IDLE:
        return 0.0
    if unit in line.asked and not parent.path.box:  # The line's own master looks for it across the bus.
        return None
    probe = line.probes.get(unit)  # A dead unit must not keep disturbing that master.
    return None if probe and probe.turn and now - probe.turn.sent_at < MASTER_IDLE else head_start


def passes_stray(path: "Path", unit: int, now: float) -> bool:
    """Whether a message goes on that is no request, and answers none that is open: it is late or odd."""
    target, back = path.target, path.reverse
    if back is None:
        return True
    lines = path.source.lines
    asked_last = back is lines.of_unit[unit].last_path
    if target.traits.server and (asked_last or target.serves_masters(now)):
        return False  # It would go to every client, and the one that asked may have left.
    if any(request.path is back and not request.turn for request in lines.requests):
        return False  # It would pass for the reply to a request that has yet to be sent.
    return _hears_everything(target) or (asked_last and not target.framing.in_use)


def passes_overheard_reply(path: "Path", request_was_passed: bool) -> bool:
    """Whether a slave's reply to a master on the same port goes on."""
    return request_was_passed and _hears_everything(path.target)


def _hears_everything(port: "Medium") -> bool:
    """Whether other masters' replies can do no harm there.

    A frame under way may be a master's first, and so may a damaged one on a line that has shown no slave.
    """
    there = port.neighbours
    may_have_master = port.framing.in_use or (there.heard_damage and not there.has_slaves)
    return port.is_can or not (there.has_master or may_have_master)
