"""Takes one port out of a recording. It has no I/O and no clock."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from sgcan.recording.dialogue import ON_A_LINE, Dialogue, Exchange
from sgcan.recording.events import Event
from sgcan.wire.pcapng import Interface, Packet

MOST_PACKETS, MOST_BYTES = 1_000_000, 250_000_000
_CUT_IT = "take a part of it with `sgcan history --pcapng`"


class Track(NamedTuple):
    """One port's packets, in both directions."""

    interface: Interface
    packets: list[Packet]
    ends_at: float  # When anything was last recorded of the port.

    def received(self) -> list[Packet]:
        """Without the echo of what it sent, which a two-wire adapter returns."""
        packets = self.packets
        if self.interface.protocol in ON_A_LINE:
            dialogue = Dialogue(self.interface)
            packets = [each for each in packets if all(one.role != "echo" for one in dialogue.feed(each))]
        return [packet for packet in packets if packet.direction == "rx"]

    def exchanges(self) -> list[Exchange]:
        """Its Modbus requests. If the recording ends on one, its reply is unknown, so it is left out."""
        dialogue = Dialogue(self.interface)
        messages = (message for packet in self.packets for message in dialogue.feed(packet))
        asked = [each.exchange for each in messages if each.exchange and each.role == "request"]
        return [each for each in asked if each.answers or each.time < self.ends_at or not each.request[0]]


def track_of(packets: Iterable[Packet], port: str | None, only_modbus: bool) -> Track:
    """That port, or else the only one that fits. Raises ValueError."""
    found: defaultdict[Interface, list[Packet]] = defaultdict(list)
    timeouts: dict[str, float] = {}
    has_jump, count, size = False, 0, 0
    for packet in packets:
        if packet.interface.protocol == "events":
            event = Event.of(packet)
            has_jump |= event.kind == "clock"
            timeouts |= dict.fromkeys(event.ports if event.kind == "timeout" else (), packet.time)
            continue
        kept = found[packet.interface]
        if port in (None, packet.interface.name):
            kept.append(packet)
            count, size = count + 1, size + len(packet.blocks)
            if count > MOST_PACKETS or size > MOST_BYTES:
                raise ValueError(
                    f"it has over {MOST_PACKETS:,} packets or {MOST_BYTES // 10**6} MB; {_CUT_IT}"
                )
    interface = _choose([*found], port, only_modbus)
    if has_jump:
        raise ValueError(f"its clock jumps, so its delays are unknown; {_CUT_IT}, before or after that")
    return Track(
        interface, found[interface], max(found[interface][-1].time, timeouts.get(interface.name, 0.0))
    )


def _choose(interfaces: list[Interface], port: str | None, only_modbus: bool) -> Interface:
    names = [*dict.fromkeys(each.name for each in interfaces)]
    if not names:
        raise ValueError("it has no traffic")
    if port is not None and port not in names:
        raise ValueError(f'it has no traffic of a port "{port}"; use one of: {", ".join(names)}')
    chosen = [each for each in interfaces if port in (None, each.name)]
    if only_modbus and not (chosen := [each for each in chosen if each.protocol.startswith("modbus")]):
        raise ValueError(
            f"{port or 'it'} was not recorded as Modbus; leave out --as to play what was received"
        )
    if len(names := [*dict.fromkeys(each.name for each in chosen)]) > 1:
        raise ValueError(f"add --port with one of: {', '.join(names)}")
    if len(chosen) > 1:
        raise ValueError(f"a reload changed what {names[0]} carries; {_CUT_IT}, before or after that")
    return chosen[0]
