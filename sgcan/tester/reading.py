"""Reads points from units, once or at an interval."""

import asyncio
import itertools
import math
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from sgcan.signals.maps.points import Block, Point
from sgcan.system.clock import monotonic
from sgcan.tester.latencies import Latencies
from sgcan.tester.master import Master, Timing
from sgcan.tester.replies import TransactionError
from sgcan.wire.modbus import rtu
from sgcan.wire.modbus.datatypes import Value


@dataclass
class Reading:
    """What one unit gave in one poll. Each point is in `values` or in `failures`, and never in both."""

    unit: int
    time: datetime = field(default_factory=datetime.now)  # When the poll ended.
    registers: dict[Point, list[int]] = field(default_factory=dict)
    values: dict[Point, Value | None] = field(default_factory=dict)  # None: the device says it has none.
    failures: dict[Point, TransactionError] = field(default_factory=dict)
    seconds: float | None = None  # The sum of its requests' round-trip times, if each has one.
    errors: list[str] = field(default_factory=list)  # Each names its request, if the poll has several.

    @property
    def error(self) -> str:
        return "; ".join(self.errors)


@dataclass
class Tally:
    """The statistics of all polls of one unit."""

    polls: int = 0
    errors: int = 0  # Polls in which any request failed.
    latencies: Latencies = field(default_factory=Latencies)  # Of the polls that succeeded.

    @property
    def error_rate(self) -> float:
        return self.errors / self.polls if self.polls else 0.0

    def add(self, reading: Reading) -> None:
        self.polls += 1
        if reading.failures:
            self.errors += 1
        elif reading.seconds is not None:
            self.latencies.add(reading.seconds)


async def read_unit(master: Master, unit: int, blocks: Sequence[Block], apart: bool) -> Reading:
    """Read the blocks from one unit. After a failure go on with the next block, unless the unit is silent.

    Exception 0B normally means that the unit is silent. With `apart` it does not, since a `registers` route
    also returns 0B for a single entry that has no value.
    """
    reading = Reading(unit)
    timings: list[Timing] = []
    master.on_timing = timings.append
    for number, block in enumerate(blocks):
        try:
            found = await master.read(unit, block.table, block.address, block.end - block.address)
        except TransactionError as failure:
            is_silence = failure.is_silence and not (apart and failure.code == rtu.NO_RESPONSE)
            lost = blocks[number:] if is_silence else [block]
            reading.failures |= {point: failure for each in lost for point in each.points}
            reading.errors.append(str(failure) if len(lost) == len(blocks) else f"{block}: {failure}")
            if is_silence:
                break
            continue
        for point, registers in block.split(found).items():
            reading.registers[point], reading.values[point] = registers, point.decode(registers)
    reading.time = datetime.now().astimezone()
    if len(timings) == len(blocks):
        reading.seconds = sum(timing.seconds for timing in timings)
    return reading


def next_poll(due: float, interval: float, now: float) -> float:
    """When the next poll begins: a whole number of intervals after `due`, so missed polls are skipped."""
    return due + interval * max(math.ceil((now - due) / interval), 1)


async def poll(
    master: Master,
    units: Sequence[int],
    blocks: Sequence[Block],
    interval: float,
    polls: int | None,
    apart: bool,
) -> AsyncIterator[Reading]:
    """Read every unit every `interval` seconds: `polls` times, or for ever if that is None."""
    master.waits_out_outages = False  # Each poll during an outage must show as a failure.
    due = monotonic()
    for number in range(polls) if polls else itertools.count():
        if number:
            due = next_poll(due, interval, monotonic())
            await asyncio.sleep(due - monotonic())
        for unit in units:
            yield await read_unit(master, unit, blocks, apart)
