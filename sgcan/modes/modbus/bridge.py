"""What a `modbus` route passes on (SG_CAN_Mod manual, section 5.3).

The box passes everything both ways. But a master would take another master's reply for its own. So the
route learns from the traffic who is on its line, and keeps other masters' traffic away from a master.
"""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgcan.modes.modbus.medium import Medium
    from sgcan.modes.modbus.paths import ModbusRoute, Path

MASTER_IDLE = 10.0  # Seconds without a request, after which a master may have gone.


class Neighbours:
    """What the traffic has shown of the masters and slaves on one port."""

    def __init__(self) -> None:
        self.master_heard_at = self.slave_heard_at = -math.inf
        # The units that answer on this port, each with the route of ours that it is behind, if any.
        self.units: dict[int, ModbusRoute | None] = {}

    @property
    def has_master(self) -> bool:
        """Whether a master has spoken here, and has not long been silent while slaves went on answering."""
        return self.master_heard_at + MASTER_IDLE > self.slave_heard_at

    @property
    def has_slaves(self) -> bool:
        return self.slave_heard_at > -math.inf

    def answers_by_itself(self, unit: int) -> bool:
        """Whether a unit is known to answer on this port, through no route of ours."""
        return unit in self.units and self.units[unit] is None

    def unanswered(self, unit: int) -> None:
        """Note that a unit was silent, and so may have moved."""
        self.units.pop(unit, None)


def passes_request(path: "Path", unit: int, now: float, ours: bool, maybe_reply: bool) -> bool:
    """Whether a request goes on along a path. `ours` is whether another route has put it on the bus."""
    target = path.target
    if target.is_can:
        return True
    if target.traits.server:  # It would go to every client.
        return not target.serves_masters(now)
    there = target.neighbours
    if not there.has_master:
        return True
    if path.source.neighbours.units.get(unit, path.route) is not path.route:
        return False  # The unit is elsewhere.
    may_have_gone = now - there.master_heard_at > MASTER_IDLE
    return there.has_slaves or not (maybe_reply or (ours and not may_have_gone))


def passes_stray(path: "Path", unit: int, now: float) -> bool:
    """Whether a message goes on that is no request, and answers none that is open: it is late or odd."""
    target, back = path.target, path.reverse
    if back is None:
        return True
    if target.traits.server and target.serves_masters(now):
        return False
    lines = path.source.lines
    if any(request.path is back and not request.turn for request in lines.requests):
        return False  # It would pass for the reply to a request that has yet to be sent.
    return _hears_everything(target) or back is lines.of_unit[unit].last_path


def passes_overheard_reply(path: "Path", request_was_passed: bool) -> bool:
    """Whether a slave's reply to a master on the same port goes on."""
    return request_was_passed and _hears_everything(path.target)


def _hears_everything(port: "Medium") -> bool:
    """Whether other masters' replies can do no harm there. A frame under way may be a master's first."""
    return port.is_can or not (port.neighbours.has_master or port.framing.in_use)
