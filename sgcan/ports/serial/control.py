"""Opens, sets and closes a serial port's device, and watches its modem lines. Any of that may block."""

import asyncio
import contextlib
import threading
from collections.abc import Callable
from typing import Any

import serial

from sgcan.contract.line import LineState, ModemLines
from sgcan.ports.serial.opening import (
    OpenDevice,
    change_outputs,
    change_settings,
    close_device,
    mark_damaged_bytes,
    open_device,
    read_modem_lines,
)
from sgcan.profile.fields import BAUDRATES
from sgcan.profile.ports import SerialSettings
from sgcan.system.errors import explain
from sgcan.system.threads import call_on_loop, in_thread, spawn

_MODEM_EVERY_S = 0.2  # Polled, since a wait in TIOCMIWAIT cannot be cancelled and would keep the device open.
_CLOSE_S = 1.0


class DeviceControl:
    """The device of one port, across every time that it is reopened.

    `on_change` is called when its settings or modem lines change, and `fail` if they cannot be restored.
    """

    def __init__(
        self, profile: SerialSettings, on_change: Callable[[], None], fail: Callable[[str], None]
    ) -> None:
        self._profile, self._on_change, self._fail = profile, on_change, fail
        self.settings = profile  # Includes an RFC 2217 client's changes, which survive a reopening.
        self._sends_break = False
        self._setting = asyncio.Lock()
        self._changes: set[asyncio.Task[str]] = set()
        self.device: serial.Serial | None = None
        self.baudrate: int | None = None  # The rate that the driver was last set to.
        self.modem: ModemLines | None = None  # None while it is closed, or if it has no such lines.
        self._loop = asyncio.get_running_loop()
        self._in_use = threading.Lock()  # Keeps the device from closing while a thread is using it.
        self._closed = threading.Event()
        self._closing: threading.Thread | None = None

    async def open(self) -> OpenDevice:
        """Raises OpenError."""

        def work() -> tuple[OpenDevice, ModemLines | None]:
            opened = open_device(self.settings)
            try:
                mark_damaged_bytes(opened.device)
            except BaseException:
                close_device(opened.device)
                raise
            return opened, read_modem_lines(opened.device)

        async with self._setting:
            opened, self.modem = await in_thread(work, discard=lambda late: close_device(late[0].device))
        self.device, self.baudrate, self._sends_break = opened.device, opened.baudrate, False
        self._closed = closed = threading.Event()
        self._in_use = in_use = threading.Lock()
        if self.modem:
            spawn(lambda: self._watch(opened.device, in_use, closed))
        return opened

    def _watch(self, device: serial.Serial, in_use: threading.Lock, closed: threading.Event) -> None:
        """Poll the modem lines. This runs on a thread, since a USB driver asks the adapter each time."""
        known = self.modem
        while not closed.wait(_MODEM_EVERY_S):
            with in_use:
                found = read_modem_lines(device)
            if found != known:
                known = found
                call_on_loop(self._loop, self._modem_changed, device, found)

    def _modem_changed(self, device: serial.Serial, modem: ModemLines | None) -> None:
        if device is self.device:
            self.modem = modem
            self._on_change()

    @property
    def state(self) -> LineState:
        return _state(self.settings, self._sends_break)

    @property
    def state_by_profile(self) -> LineState:
        return _state(self._profile, sends_break=False)

    def change_soon(self, key: str | None = None, value: object = None) -> "asyncio.Task[str]":
        """Set one field of `state`, or with no `key` restore the profile's settings.

        The task's result is why that failed, or empty if it worked.
        """
        task = asyncio.create_task(self._change(key, value))
        self._changes.add(task)
        task.add_done_callback(self._changes.discard)
        return task

    async def _change(self, key: str | None, value: Any) -> str:
        async with self._setting:
            settings, sends_break = (self.settings, self._sends_break) if key else (self._profile, False)
            if key == "sends_break":
                sends_break = value
            elif key:
                settings = settings.model_copy(update={key: value})
            if refusal := _why_refused(settings, self._profile):
                return refusal
            if _state(settings, sends_break) == self.state or not (self.device or key):
                self._take(settings, sends_break)
                return ""
            refusal = await self._set(settings, sends_break)
            if refusal and not key:
                self._take(settings, sends_break)
            if refusal and self.device and (not key or await self._set(self.settings, self._sends_break)):
                self._fail(f"reopening it, since it could not be set back: {refusal}")
            return refusal

    async def _set(self, settings: SerialSettings, sends_break: bool) -> str:
        device, in_use = self.device, self._in_use
        if not device:
            return "the port is down"

        def work() -> int:
            with in_use:
                baudrate = change_settings(device, settings)
                mark_damaged_bytes(device)
                change_outputs(device, _state(settings, sends_break), settings.is_rts_free)
                return baudrate

        try:
            self.baudrate = await in_thread(work)
        except Exception as error:  # pyserial raises several kinds.
            return explain(error)
        self._take(settings, sends_break)
        return ""

    def _take(self, settings: SerialSettings, sends_break: bool) -> None:
        self.settings, self._sends_break = settings, sends_break
        self._on_change()

    def close(self) -> None:
        """Close the device in the background."""
        device, in_use, self.device, self.modem = self.device, self._in_use, None, None
        self._closed.set()

        def work(device: serial.Serial) -> None:
            with contextlib.ExitStack() as stack:
                if in_use.acquire(timeout=_CLOSE_S):
                    stack.callback(in_use.release)
                close_device(device)

        if device:
            self._closing = spawn(lambda: work(device))

    async def wait_closed(self) -> None:
        if closing := self._closing:
            await in_thread(lambda: closing.join(_CLOSE_S))


def _state(settings: SerialSettings, sends_break: bool) -> LineState:
    """DTR and RTS count as on if the settings leave them out, since opening a port turns them on."""
    return LineState(
        baudrate=settings.baudrate,
        data_bits=settings.data_bits,
        parity=settings.parity,
        stop_bits=settings.whole_stop_bits,
        flow_control=settings.flow_control,
        dtr=settings.dtr is not False,
        rts=settings.rts is not False,
        sends_break=sends_break,
    )


def _why_refused(settings: SerialSettings, profile: SerialSettings) -> str:
    """Why a client may not have these settings. Empty if it may."""
    if profile.flow_control not in ("none", settings.flow_control):
        argument = "xonxoff" if profile.flow_control == "xon-xoff" else "rtscts"
        return f"the device needs {profile.flow_control}; choose that, or in pyserial pass {argument}=True"
    if settings.baudrate not in BAUDRATES:
        return f"rates run from {BAUDRATES[0]} to {BAUDRATES[-1]}"
    return "`rs485` drives RTS" if settings.flow_control == "rts-cts" and settings.rs485 != "off" else ""
