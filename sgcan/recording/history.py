"""Picks the packets of a recording that someone asks for, and makes rows or a pcapng file of them."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from sgcan.recording.dialogue import Dialogue, Message
from sgcan.recording.events import Event
from sgcan.system.text import readable
from sgcan.wire import pcapng
from sgcan.wire.modbus import description, rtu
from sgcan.wire.pcapng import Interface, Packet

Row = dict[str, Any]
_CHUNK = 1 << 20
_OF_TRAFFIC = ("drop", "timeout", "client")  # The other events may explain a fault of any unit or ID.


class Query(NamedTuple):
    """A packet must match every part. What concerns a whole port, or all, matches any unit and ID."""

    since: float = 0.0
    until: float = math.inf
    ports: Collection[str] = ()
    units: Sequence[int] = ()
    ids: Sequence[int] = ()
    problems: bool = False


class Found(NamedTuple):
    """A packet, with its event or the Modbus messages that end in it."""

    packet: Packet
    event: Event | None = None
    messages: Sequence[Message] = ()


def search(packets: Iterable[Packet], query: Query) -> Iterator[Found]:
    dialogues: dict[Interface, Dialogue] = {}
    for packet in packets:
        name, protocol, _ = interface = packet.interface
        if protocol == "events":
            event = Event.of(packet)
            if max(packet.time, event.until) >= query.since and _has_event(query, event):
                yield Found(packet, event)
        elif query.ports and name not in query.ports:
            continue
        elif protocol.startswith("modbus"):
            dialogue = dialogues.get(interface) or dialogues.setdefault(interface, Dialogue(interface))
            yield from _of_modbus(query, packet, dialogue.feed(packet))
        elif query.units or query.problems:
            continue
        elif not query.ids:
            yield Found(packet)
        elif packet.is_can and (wanted := packet.with_ids(query.ids)):
            yield Found(wanted)


def is_background(found: Found, query: Query) -> bool:
    """Whether it is an event that would show whichever port, unit or ID was asked for."""
    if not found.event or found.event.kind in _OF_TRAFFIC:
        return False
    return bool(query.units or query.ids or (query.ports and not found.event.ports))


def _has_event(query: Query, event: Event) -> bool:
    wanted: list[tuple[Collection[object], Collection[object]]]  # What is asked for, and what it has.
    wanted = [(query.ports, [event.source, *event.ports] if event.ports else query.ports)]
    if event.kind in _OF_TRAFFIC:
        wanted += [(query.units, event.units or ()), (query.ids, event.ids or ())]
    matches = all(not asked or {*asked} & {*has} for asked, has in wanted)
    return matches and (event.is_problem or not query.problems)


def _is_problem(message: Message) -> bool:
    return message.role == "damaged" or message.data[1] & rtu.EXCEPTION > 0


def _of_modbus(query: Query, packet: Packet, messages: list[Message]) -> Iterator[Found]:
    if packet.is_can:  # There, a unit is an ID. Damaged segments show as frames, and in the gateway's drops.
        messages = [each for each in messages if each.role != "damaged"]
        limits = [{*ids} for ids in (query.ids, query.units) if ids]
        if query.problems:
            limits.append({each.data[0] for each in messages if _is_problem(each)})
        if not limits:
            yield Found(packet, messages=messages)
        elif wanted := packet.with_ids(ids := set.intersection(*limits)):
            yield Found(wanted, messages=[each for each in messages if each.data[0] in ids])
    elif not query.ids:
        has_unit = not query.units or not messages or any(_unit(each) in query.units for each in messages)
        if has_unit and (not query.problems or any(map(_is_problem, messages))):
            yield Found(packet, messages=messages)


def _unit(message: Message) -> int:
    """Damaged bytes go with the unit that was asked last."""
    return (message.exchange.request if message.role == "damaged" and message.exchange else message.data)[0]


def _described(message: Message) -> str:
    if message.role == "damaged":
        return "damaged"
    asked = message.exchange.request if message.exchange and message.role == "reply" else b""
    return f"{message.role}: {description.describe(message.data, asked)}"


def in_words(found: Found, as_text: bool = False) -> tuple[str, str, list[str]]:
    """Its source, its kind, and a text for each frame and message."""
    packet, event, messages = found
    if event:
        return event.source, event.kind, [event.text]
    if packet.is_can:
        return packet.interface.name, packet.direction, [*packet.frames_as_text, *map(_described, messages)]
    is_text = as_text or packet.interface.protocol == "modbus-ascii"
    text = readable(packet.data) if is_text else packet.data.hex(" ").upper()
    if messages:
        text = f"{'; '.join(map(_described, messages))}  ({text})"
    if packet.comment:
        text = f"{text}  {'from' if packet.direction == 'rx' else 'to'} {packet.comment}"
    return packet.interface.name, packet.direction, [text]


def rows(found: Found) -> list[Row]:
    """As those of `sgcan monitor --json`: `time`, `source`, `kind` and `text`, and what else is known."""
    (packet, event, messages), (source, kind, texts) = found, in_words(found)
    more: Row = {}
    if event:
        more = {"problem": event.is_problem} | ({"reason": event.reason} if event.reason else {})
    elif not packet.is_can:
        more = {"data": packet.data.hex(" ").upper()} | ({"client": packet.comment} if packet.comment else {})
        more |= {"unit": _unit(messages[0])} if messages else {}
    return [{"time": packet.time, "source": source, "kind": kind, "text": text} | more for text in texts]


def exported(results: Iterable[Found]) -> Iterator[bytes]:
    """One pcapng file, in large pieces. Nothing if there is no packet."""
    writer, chunk = pcapng.Writer(), bytearray()
    for found in results:
        block = writer.copy(found.packet)
        chunk += writer.header()
        chunk += block
        if len(chunk) > _CHUNK:
            yield bytes(chunk)
            chunk.clear()
    if chunk:
        yield bytes(chunk)
