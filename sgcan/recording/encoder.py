"""Turns trace entries into pcapng blocks. It has no I/O and no clock."""

from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator

from sgcan.contract.drops import Drop
from sgcan.contract.trace import GATEWAY, Layout, PortUse, TraceEntry
from sgcan.recording.events import ASKED_FOR, EVENTS, Event, gap
from sgcan.system.text import printable
from sgcan.wire.can.frame import RECORD_SIZE, frames_in
from sgcan.wire.modbus import description, mbap, rtu
from sgcan.wire.modbus.framer import Framer
from sgcan.wire.pcapng import Interface, Writer
from sgcan.wire.serial.silence import t35

_DISSECTORS = {"modbus-rtu": "mbrtu", "modbus-tcp": "mbtcp"}
_LISTED_DROPS = 20  # Of one kind, between two calls of `take`. The last also counts those that follow.
_ORDER_WAIT_S = 0.2  # What follows half a frame waits so long for it, to stay in order.
_TCP_PAUSE_S = 5.0  # Half a Modbus TCP message is then recorded as it is.
_MOST_BYTES, _MOST_FRAMES, _LONGEST_TEXT = 65535, 1000, 2000  # So that each block fits the smallest file.

Stamp = tuple[int, float]  # An entry's place in the order of all, and its time.
_Stream = tuple[str, str, str]  # A port, a direction and a client.


def _cut(data: bytes, size: int) -> Iterable[bytes]:
    return (data,) if len(data) <= size else [data[at : at + size] for at in range(0, len(data), size)]


class _Joiner:
    """Joins the reads or writes of one direction and client into whole Modbus frames, which Wireshark needs.

    It changes no byte. What is no frame comes out as it is, and each piece has the stamp of its last byte.
    """

    def __init__(self, use: PortUse, is_output: bool) -> None:
        self.reader: Framer | mbap.MbapReader = mbap.MbapReader(_TCP_PAUSE_S)
        if use.protocol == "modbus-rtu":
            self.reader = Framer(t35(use.char_time), use.latency, packets=is_output)
        self.held: deque[tuple[Stamp, int]] = deque()  # Each read's stamp, and how much of it is left.

    def pieces(self, found: Iterable[bytes | Drop]) -> Iterator[tuple[Stamp, bytes, bool]]:
        """Each with its stamp, and whether it is a frame."""
        for item in found:
            if isinstance(item, mbap.TcpMessage):
                data = mbap.wrap(item.transaction, item)
            else:
                data = item.data if isinstance(item, Drop) else rtu.add_crc(item)
            left = len(data)
            while left > 0:
                stamp, size = self.held.popleft()
                left -= size
            if left:
                self.held.appendleft((stamp, -left))
            if data:
                yield stamp, data, isinstance(item, bytes)


class Encoder:
    """Is given each entry, and asked now and then for the blocks so far. `only` limits it to some ports."""

    def __init__(self, only: Collection[str] | None = None) -> None:
        self.writer, self.only = Writer(), only
        self.writer.number(EVENTS)
        self._layout = Layout({}, {})
        self._interfaces: dict[str, Interface] = {}
        self._joiners: dict[_Stream, _Joiner] = {}
        self._blocks: list[tuple[Stamp, bytes]] = []
        self._drops: dict[tuple[str, str, str], list[tuple[Stamp, TraceEntry]]] = {}
        self._unlisted: Counter[tuple[str, str, str]] = Counter()
        self._count = 0

    def add(self, entry: TraceEntry) -> None:
        self._count += 1
        stamp = self._count, entry.time
        if entry.kind == "rx" or entry.kind == "tx":
            if self._is_recorded(entry.source):
                self._traffic(entry, stamp)
        elif entry.kind == "layout":
            self._set_layout(Layout.from_json(entry.note))
        elif entry.kind == "drop":
            listed = self._drops.setdefault(kind := (entry.source, entry.note, entry.counted_in), [])
            if len(listed) < (1 if entry.note in ASKED_FOR else _LISTED_DROPS):
                listed.append((stamp, entry))
            else:
                self._unlisted[kind] += entry.amount
        elif entry.kind == "gap" and entry.amount:
            self._end_frames(None)
            self._event(gap(entry.time, entry.time + entry.amount / 1000, entry.note), stamp)
        elif entry.kind != "modbus":
            if entry.kind == "clock":  # No pause can be measured across it.
                self._end_frames(None)
            ports = [] if entry.source == GATEWAY and entry.source not in self._interfaces else [entry.source]
            self._event(Event(entry.kind, entry.source, entry.note, ports), stamp)
        elif entry.failure not in ("", "own"):
            text = f"{description.describe(entry.data)}: No reply ({entry.failure})".removesuffix(
                " (timeout)"
            )
            self._event_of_route(Event("timeout", entry.source, text, [], units=[entry.data[0]]), stamp)

    def _event(self, event: Event, stamp: Stamp) -> None:
        event = event._replace(text=printable(event.text[:_LONGEST_TEXT]))
        self._blocks.append((stamp, event.block(self.writer, stamp[1])))

    def take(self, now: float | None) -> list[tuple[float, bytes]]:
        """The blocks so far, with their times. Half a frame waits for its rest, unless `now` is None."""
        self._end_frames(now)
        for kind, listed in self._drops.items():
            for stamp, entry in listed:
                self._drop(entry, self._unlisted.pop(kind, 0) if stamp is listed[-1][0] else 0, stamp)
        held = [joiner.held[0][0] for joiner in self._joiners.values() if joiner.held]
        end = min((at for at, time in held if now and time > now - _ORDER_WAIT_S), default=self._count + 1)
        blocks, self._drops = sorted(self._blocks, key=lambda block: block[0]), {}
        self._blocks = [block for block in blocks if block[0][0] >= end]
        return [(time, block) for (at, time), block in blocks if at < end]

    def _is_recorded(self, port: str) -> bool:
        return port in self._interfaces and (self.only is None or port in self.only)

    def _set_layout(self, layout: Layout) -> None:
        """The old ports and routes stay known, since they still report as they close."""
        self._end_frames(None)
        self._layout = Layout(self._layout.ports | layout.ports, self._layout.routes | layout.routes)
        for name, use in layout.ports.items():
            self._interfaces[name] = Interface(name, use.protocol, use.far_side)
            if self._is_recorded(name):
                self.writer.number(self._interfaces[name])

    def _traffic(self, entry: TraceEntry, stamp: Stamp) -> None:
        time, port, direction, data, frames, client = entry[:6]
        interface = self._interfaces[port]
        if frames:
            for batch in _cut(frames, _MOST_FRAMES * RECORD_SIZE):
                self._blocks.append((stamp, self.writer.frames(interface, time, direction, batch)))
        elif interface.protocol not in _DISSECTORS:
            self._add_data((port, direction, client), stamp, data, "data")
        elif data:
            joiner = self._joiner(key := (port, direction, client))
            joiner.held.append((stamp, len(data)))
            found = joiner.reader.feed(data, time)
            self._add_pieces(key, found)
            if direction == "tx" and interface.protocol == "modbus-rtu" and rtu.is_frame(data):
                self._await_answer(self._joiner((port, "rx", client)), data[:-2], interface)

    def _joiner(self, key: _Stream) -> _Joiner:
        if key not in self._joiners:
            self._joiners[key] = _Joiner(self._layout.ports[key[0]], is_output=key[1] == "tx")
        return self._joiners[key]

    def _await_answer(self, joiner: _Joiner, sent: bytes, interface: Interface) -> None:
        """As in the gateway, what was sent helps to find the end of the next frame."""
        assert isinstance(joiner.reader, Framer)
        if interface.far_side == "slaves" or rtu.is_request(sent):
            joiner.reader.expect(sent)
        else:
            joiner.reader.replied()

    def _add_pieces(self, key: _Stream, found: Iterable[bytes | Drop]) -> None:
        dissector = _DISSECTORS[self._interfaces[key[0]].protocol]
        for stamp, data, is_frame in self._joiners[key].pieces(found):
            self._add_data(key, stamp, data, dissector if is_frame else "data")

    def _add_data(self, key: _Stream, stamp: Stamp, data: bytes, dissector: str) -> None:
        port, direction, client = key
        for piece in _cut(data, _MOST_BYTES):
            block = self.writer.data(self._interfaces[port], stamp[1], direction, piece, dissector, client)
            self._blocks.append((stamp, block))

    def _end_frames(self, now: float | None) -> None:
        for key, joiner in [*self._joiners.items()]:
            self._add_pieces(key, joiner.reader.flush() if now is None else joiner.reader.tick(now))
            if now is None or (key[2] and not joiner.held):  # Clients come and go.
                del self._joiners[key]

    def _drop(self, entry: TraceEntry, more: int, stamp: Stamp) -> None:
        ports = self._ports_of(entry.source)
        # A route's sample may be the traffic of a port that is not to be recorded.
        data, batch = (entry.data, entry.frames) if all(map(self._is_recorded, ports)) else (b"", b"")
        frames = list(frames_in(batch))
        sample, ids = " ".join(map(str, frames)) or data.hex(" ").upper(), [frame.id for frame in frames]
        is_modbus = any(self._interfaces[port].protocol.startswith("modbus") for port in ports)
        text = f"{entry.note} x{entry.amount + more} {sample}".rstrip()
        units = (ids or [*data[:1]]) if is_modbus else None
        self._event_of_route(Event("drop", entry.source, text, [], entry.note, units, ids), stamp)

    def _ports_of(self, source: str) -> list[str]:
        """A port and a route may have the same name."""
        return sorted({*self._layout.routes.get(source, ()), *self._interfaces.keys() & {source}})

    def _event_of_route(self, event: Event, stamp: Stamp) -> None:
        if any(map(self._is_recorded, ports := self._ports_of(event.source))):
            self._event(event._replace(ports=ports), stamp)
