"""The cases that the box's manual leaves open, where sgcan had to decide. `--report` tries each on a box."""

from collections.abc import Iterator

from sgcan.profile.routes import ModbusSettings, TaggedSettings
from sgcan.tester.learn import probes
from sgcan.tester.learn.findings import Findings
from sgcan.tester.learn.steps import Input
from sgcan.tester.learn.trials import Case
from sgcan.wire.can.frame import Frame
from sgcan.wire.modbus import rtu
from sgcan.wire.modbus.segments import KIND

_UNIT = 1
_NO_ACCEPTED_ID = "no ID was found that the filter accepts"


def _counting(length: int) -> bytes:
    """Rising bytes, so that a lost or moved one shows. None of them is the function code of a write."""
    return bytes(0x20 + at % 0x60 for at in range(length))


def cases(findings: Findings) -> list[Case]:
    route, accepted_id = findings.settings.route, findings.accepted_id()
    can_id, extended = accepted_id or (0, False)
    from_bus = [
        Case("A remote frame", [Frame(can_id, bytes(2), extended, remote=True)]),
        Case("A CAN frame with no data", [Frame(can_id, b"", extended)]),
    ]
    from_line: list[Case] = []
    if isinstance(route, TaggedSettings):
        from_line += _short_serial_frames(route)
        short = [Frame(can_id, _counting(max(route.id_offset - 1, 0)), extended)]
        no_offset = "" if route.id_offset else "the offset is 0"
        from_bus.append(Case("CAN data shorter than the tag's offset", short, skipped=no_offset))
    elif isinstance(route, ModbusSettings):
        from_line += _rtu_frames()
        from_bus += _segments(findings, route, can_id, extended)
    return from_line + [case if accepted_id else case._replace(skipped=_NO_ACCEPTED_ID) for case in from_bus]


def _short_serial_frames(route: TaggedSettings) -> Iterator[Case]:
    end = route.id_offset + route.id_length
    yield Case(
        "A serial frame that ends before its ID does",
        [_counting(end - 1)],
        skipped="" if end > 1 else "the ID is the first byte",
    )
    about = "ends with its ID" if route.id_offset else "has nothing but the ID"
    yield Case(f"A serial frame that {about}", [_counting(end)])


def _rtu_frames() -> Iterator[Case]:
    for about, message in {
        "The first counter that is sent": probes.read_reply(_UNIT, _counting(8)),
        "The header of a message of seven bytes after its address": probes.read_reply(_UNIT, _counting(5)),
        "An RTU frame whose length does not fit its function": probes.read_request(_UNIT, 0, 1) + b"\x20",
        "An RTU frame for unit 0": probes.read_request(0, 0, 1),
        "A counter past 31, from the line": probes.read_reply(_UNIT, _counting(250)),
    }.items():
        yield Case(about, [rtu.add_crc(message)])


def _with_header(frame: Frame, header: int) -> Frame:
    return frame._replace(data=bytes((header,)) + frame.data[1:])


def _segments(findings: Findings, route: ModbusSettings, can_id: int, extended: bool) -> Iterator[Case]:
    start = route.first_counter

    def reply(length: int, counter: int = start, with_id: int = can_id) -> list[Frame]:
        """The segments of a reply to a read. It is well formed, but may be longer than Modbus allows."""
        message = bytes((_UNIT, probes.READ_HOLDING, min(length, 250))) + _counting(length)
        return probes.in_segments(message, with_id, extended, counter)

    first, second, third, last = reply(24)
    (single,) = probes.in_segments(probes.read_request(_UNIT, 0, 1), can_id, extended, start)
    longest = reply(250)
    empty = second._replace(data=second.data[:1])
    after_empty = [_with_header(frame, frame.data[0] + 1) for frame in (second, third, last)]
    late = 1.5 * route.segment_timeout_ms / 1000
    inputs: dict[str, list[Input]] = {
        f"A first segment that counts from {1 - start}": [*reply(24, 1 - start)],
        "A first segment that counts from 5": [*reply(24, 5)],
        "A counter past 31, from the bus": [*longest],
        "A single frame with header 01": [_with_header(single, 0x01)],
        "A single frame with header 40": [_with_header(single, 0x40)],
        "A lost segment": [first, third, last],
        "A lost first segment": [second, third, last],
        "A repeated segment": [first, second, second, third, last],
        "Swapped segments": [first, third, second, last],
        "A segment of type 3": [first, _with_header(second, KIND | second.data[0]), third, last],
        "An empty middle segment": [first, empty, *after_empty],
        "A new first segment in the middle of a message": [first, second, *reply(10)],
        "A long silence between segments": [first, second, late, third, last],
        "A message that has lost exactly 32 segments": [*longest[:2], *longest[34:]],
    }
    yield from (Case(about, sent) for about, sent in inputs.items())

    neighbours = [n for n in (can_id + 1, can_id - 1) if findings.accepts(n, extended)]
    mixed = zip(reply(10), reply(10, with_id=neighbours[0] if neighbours else can_id), strict=True)
    yield Case(
        "Segments of two IDs, interleaved",
        [frame for pair in mixed for frame in pair],
        skipped="" if neighbours else "the filter accepts only one ID of this frame type",
    )
    # This comes last, since it may overflow the box's buffer.
    yield Case("A message longer than 256 bytes", reply(264))
