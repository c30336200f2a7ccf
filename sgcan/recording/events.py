"""What a recording holds besides traffic: drops, Modbus timeouts, outages and the like."""

import json
from typing import NamedTuple

from sgcan.contract.drops import Reason
from sgcan.contract.trace import GATEWAY
from sgcan.wire.pcapng import BadRecording, Interface, Packet, Writer

EVENTS = Interface("sgcan events", "events")
_ASKED_FOR = (Reason.FILTERED, Reason.ONE_WAY, Reason.KEEP_ALIVE)  # These drops are no fault.
_WARNING, _INFO = 12, 14  # Syslog's priorities.


class Event(NamedTuple):
    """Wireshark shows it as a syslog line. sgcan reads these fields from the packet's comment, as JSON."""

    kind: str  # A `Happening`, "drop" or "timeout".
    source: str
    text: str
    ports: list[str]  # Those that it concerns. Empty for all.
    reason: str = ""  # Of a drop.
    units: list[int] | None = None  # The Modbus unit and
    ids: list[int] | None = None  # the CAN IDs that a drop or a timeout is about.
    until: float = 0.0  # The end of a gap.

    @property
    def is_problem(self) -> bool:
        """Reloads and restarts count, since they explain so many faults."""
        return self.kind != "client" and self.reason not in _ASKED_FOR

    def block(self, writer: Writer, time: float) -> bytes:
        line = f"<{_WARNING if self.is_problem else _INFO}>{self.source} {self.kind}: {self.text}"
        fields = {
            key: value for key, value in self._asdict().items() if value or key not in self._field_defaults
        }
        comment = json.dumps(fields, ensure_ascii=False)
        return writer.maker(EVENTS, "", "syslog", comment)(time, line.encode(errors="replace"))

    @classmethod
    def of(cls, packet: Packet) -> "Event":
        try:
            fields = json.loads(packet.comment)
            return cls(**{key: fields[key] for key in cls._fields if key in fields})
        except (ValueError, TypeError):
            raise BadRecording("the comment of an event is damaged, so the rest of it is not read") from None


def gap(since: float, until: float, why: str) -> Event:
    return Event("gap", GATEWAY, f"nothing is recorded for {until - since:.1f} s: {why}", [], until=until)
