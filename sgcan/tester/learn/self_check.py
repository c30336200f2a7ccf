"""Checks the learnt settings with fresh random inputs, using only cases that the box's manual defines."""

from collections.abc import Iterator
from random import Random

from sgcan.profile.routes import ModbusSettings, TaggedSettings
from sgcan.system.text import counted
from sgcan.tester.learn import probes, trials
from sgcan.tester.learn.findings import Findings, guess
from sgcan.tester.learn.prober import Prober
from sgcan.tester.learn.steps import Steps
from sgcan.tester.learn.trials import Case, Trial
from sgcan.wire.can.frame import Frame, max_id
from sgcan.wire.modbus import rtu

_INSIDE, _ANYWHERE = 6, 3  # For each frame type: how many random IDs inside the filter, and anywhere.


def run(prober: Prober, findings: Findings, seed: int) -> Steps[list[Trial]]:
    """Compare the box with sgcan on each input. A filter that the box contradicts becomes a guess."""
    cases, done = _cases(findings, seed), list[Trial]()
    yield from prober.say(f"Checking the settings with {counted(len(cases), 'fresh input')}")
    for case in cases:
        trial = yield from trials.run(prober, findings.settings, case)
        if trial.differs and not any(earlier.differs for earlier in done):
            yield from prober.say("The box differs. Listening again, in case that was not the box")
            yield from prober.rule_out_other_devices()
        if isinstance(frame := case.inputs[0], Frame) and bool(trial.box) != bool(trial.ours):
            kind = "extended" if frame.extended else "standard"
            findings.notes[f"filter.{kind}"] = guess("in the self-check, other frames passed than these")
        done.append(trial)
    return done


def _cases(findings: Findings, seed: int) -> list[Case]:
    random = Random(f"self-check {seed}")
    found = [*_from_the_line(findings, random)]
    for extended in (False, True):
        ids = _ids(findings, extended, random)
        found += [
            _from_the_bus(findings, can_id, extended, number, random) for number, can_id in enumerate(ids)
        ]
    return found


def _data(findings: Findings, length: int, random: Random) -> bytes:
    return bytes(random.getrandbits(findings.settings.line.data_bits) for _ in range(length))


def _modbus_message(registers: int, random: Random) -> bytes:
    """The reply to a read of this many registers. With 0, a read request instead."""
    unit = random.randint(1, 247)
    if registers:
        return probes.read_reply(unit, random.randbytes(2 * registers))
    return probes.read_request(unit, random.randrange(0xFF00), random.randint(1, 125))


def _from_the_line(findings: Findings, random: Random) -> Iterator[Case]:
    route = findings.settings.route
    if isinstance(route, ModbusSettings):
        # 2 registers fit in one frame, 3 need two segments, and 6 fill two exactly.
        for registers in (0, 0, 1, 2, 3, 6, random.randint(7, 15), random.randint(16, 30)):
            frame = rtu.add_crc(_modbus_message(registers, random))
            yield Case(f"An RTU frame of {len(frame)} bytes", [frame])
        frame = rtu.add_crc(_modbus_message(0, random))
        yield Case("An RTU frame with a bad CRC", [frame[:-1] + bytes((frame[-1] ^ 0x10,))])
        return
    offset, tag = (route.id_offset, route.id_length) if isinstance(route, TaggedSettings) else (0, 0)
    for data in (offset + 1, 7, 8, 9, 16, 17, random.randint(10, 31), random.randint(32, 64)):
        frame = _data(findings, data + tag, random)
        yield Case(f"A serial frame of {counted(len(frame), 'byte')}", [frame])


def _ids(findings: Findings, extended: bool, random: Random) -> list[int]:
    """The IDs to try: on both sides of each end of the filter's range, inside it, and anywhere."""
    top = max_id(extended)
    ids = [random.randint(0, top) for _ in range(_ANYWHERE)]
    for low, high in findings.filter.passable(extended):
        ids += [low - 1, low, high, high + 1, *(random.randint(low, high) for _ in range(_INSIDE))]
    return [can_id for can_id in ids if 0 <= can_id <= top]


def _from_the_bus(findings: Findings, can_id: int, extended: bool, number: int, random: Random) -> Case:
    """A case that sends with this CAN ID. `number` picks the length, so that the cases cover all lengths."""
    route = findings.settings.route
    about = f"{'An extended' if extended else 'A standard'} frame with ID 0x{can_id:X}"
    if isinstance(route, ModbusSettings):
        message = _modbus_message((0, 1, 2, 3, 6, 10)[number % 6], random)
        frames = probes.in_segments(message, can_id, extended, route.first_counter)
        return Case(about if len(frames) == 1 else f"{about}, and its message's other segments", frames)
    least = max(route.id_offset, 1) if isinstance(route, TaggedSettings) else 1
    return Case(about, [Frame(can_id, _data(findings, least + number % (9 - least), random), extended)])
