"""Reads the options that `sgcan master` and `sgcan slave` have in common, and runs them until a signal."""

import argparse
import asyncio
import contextlib
import dataclasses
import logging
import signal
import sys
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from sgcan.cli.output import CommandError
from sgcan.system.errors import OpenError
from sgcan.system.loop import new_loop
from sgcan.system.text import printable
from sgcan.tester import typed_values
from sgcan.tester.maps import register_map
from sgcan.tester.maps.register_map import MapError, RegisterMap
from sgcan.tester.tables import Table
from sgcan.tester.target import Target
from sgcan.wire.modbus.datatypes import DataType


def say(text: str) -> None:
    """Write a line to stderr. A terminal that has gone is no reason to stop."""
    with contextlib.suppress(OSError):
        print(printable(text), file=sys.stderr, flush=True)


def target_of(options: argparse.Namespace, serving: bool) -> Target:
    """The target with its options. Raises CommandError for a mistake, or an option that would do nothing."""
    given = {
        field.name: value
        for field in dataclasses.fields(Target)
        if (value := getattr(options, field.name, None)) is not None
    }
    target = Target(options.target, **given)
    try:
        target.port_settings(serving)
    except ValueError as error:
        raise CommandError(f"{target.name}: {error}", status=2) from None
    protocol, carrier = target.parts.protocol, target.parts.carrier
    for key in ("bitrate", "frame_type", "first_counter"):
        if key in given and carrier != "can":
            remedy = "; a line's rate is --baudrate" if key == "bitrate" else ""
            raise CommandError(f"--{key.replace('_', '-')} is for a can:// target{remedy}", status=2)
    if target.echo and carrier in ("tcp", "udp"):
        raise CommandError("--echo is for a serial device or a CAN adapter", status=2)
    if target.data_bits != 8 and protocol != "ascii":
        raise CommandError("only Modbus ASCII fits in 7 data bits; write the target as ascii://", status=2)
    return target


def _with_orders(options: argparse.Namespace, name: str) -> DataType:
    return typed_values.data_type(name, options.word_order == "little", options.byte_order == "little")


def type_of(options: argparse.Namespace, table: Table) -> DataType:
    """The type that --type and the orders give to a table's values. Raises CommandError."""
    try:
        kind = _with_orders(options, options.type or ("bit" if table.has_bits else "uint16"))
    except ValueError as error:
        raise CommandError(f"--type: {error}", status=2) from None
    if table.has_bits != (kind.name == "bit") or (
        table.has_bits and (options.word_order or options.byte_order)
    ):
        raise CommandError(
            "coils and discrete inputs are bits; only registers have a type and an order", status=2
        )
    return kind


def map_of(options: argparse.Namespace) -> RegisterMap:
    """The register map that --map names, once its warnings have been said. Raises CommandError."""
    try:
        loaded = register_map.load(options.map, orders=_with_orders(options, "uint16"))
    except MapError as error:
        raise CommandError(error, status=2) from None
    for text in loaded.warnings:
        say(text)
    return loaded


class Signals:
    """Notes the signals that would end the process, so that a command can finish in order."""

    def __init__(self) -> None:
        self.first = 0  # Its number.
        self.count = 0
        self.on_each: Callable[[], object] = lambda: None
        self._came = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # As nohup has it.
                asyncio.get_running_loop().add_signal_handler(number, self._note, number)

    def _note(self, number: int) -> None:
        self.first, self.count = self.first or number, self.count + 1
        self._came.set()
        self.on_each()

    @property
    def status(self) -> int:
        """The exit status of a command that the first signal cut short, as a shell gives it."""
        return 128 + self.first

    async def wait(self) -> None:
        await self._came.wait()

    async def cut_short(self, work: Coroutine[Any, Any, object]) -> bool:
        """Run `work`, and cancel it if a signal comes. Returns whether that happened."""
        task, signalled = asyncio.create_task(work), asyncio.create_task(self.wait())
        await asyncio.wait([task, signalled], return_when=asyncio.FIRST_COMPLETED)
        signalled.cancel()
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
        return task.cancelled()


def run(command: Callable[[Signals], Awaitable[int]]) -> int:
    """Run a command on the event loop, and return its exit status."""
    for name in ("sgcan", "can", "pymodbus"):  # The commands say themselves what has gone wrong.
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)

    async def main() -> int:
        return await command(Signals())

    try:
        with asyncio.Runner(loop_factory=new_loop) as runner:
            return runner.run(main())
    except OpenError as error:
        raise CommandError(error) from None
