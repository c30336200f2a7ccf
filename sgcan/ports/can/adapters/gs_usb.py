"""candleLight and other gs_usb adapters, driven from user space.

The backend has no silent mode, no `btr` and no timing below 80K. It treats every USB error as "no frame", and
its shutdown puts the adapter on the bus once more.
"""

import errno
from collections.abc import Callable
from typing import Any

import can
import usb.core
from can.interfaces.gs_usb import GsUsbBus
from gs_usb.constants import GS_CAN_MODE_HW_TIMESTAMP, GS_CAN_MODE_LISTEN_ONLY
from gs_usb.gs_usb import GsUsb

from sgcan.ports.can import internals
from sgcan.ports.can.adapters.base import DEFAULT_BITRATE
from sgcan.ports.can.adapters.on_usb import UsbAdapter, release
from sgcan.ports.can.base import not_silent
from sgcan.ports.can.messages import Received
from sgcan.ports.can.timing import Segments, TimingLimits, from_btr
from sgcan.system.errors import OpenError
from sgcan.wire.can.frame import Frame
from sgcan.wire.can.kernel import read_error

_FROM_ADAPTER = 0x81
_FLAGS_BYTE, _OVERFLOW = 10, 0x01  # In a `struct gs_host_frame`.


class _UsbDevice:
    """Wraps pyusb's device, to see the USB errors and overflow flags that the library hides when it reads."""

    def __init__(self, device: Any, on_overflow: Callable[[], None]) -> None:
        self.device, self._on_overflow = device, on_overflow

    def __getattr__(self, name: str) -> Any:
        return getattr(self.device, name)

    def read(self, *arguments: Any) -> Any:
        try:
            data = self.device.read(*arguments)
        except usb.core.USBError as error:
            if _is_timeout(error):
                raise
            raise can.CanOperationError("cannot read from the adapter") from error
        if data[_FLAGS_BYTE] & _OVERFLOW:
            self._on_overflow()
        return data


def _is_timeout(error: BaseException | None) -> bool:
    return isinstance(error, usb.core.USBTimeoutError) or getattr(error, "errno", 0) == errno.ETIMEDOUT


class _Bus(internals.GsUsbBusMixin, GsUsbBus):
    """The backend, on an adapter that we start and stop."""


class GsUsbAdapter(UsbAdapter):
    """The adapter echoes each frame that it has sent, which shows how many it still holds."""

    _started = False
    _handed_over = _returned = 0

    def _open(self) -> None:
        settings = self.settings
        self._usb = _UsbDevice(self._find(), self._note_overflow)
        self._gs_usb = adapter = GsUsb(self._usb)
        self._bus = _Bus(adapter, settings.channel, settings.options)
        self._check_it_is_free()
        timing = self._timing(adapter.device_capability)
        self._confirm_bitrate(timing.bitrate)
        if settings.listen_only and not adapter.device_capability.feature & GS_CAN_MODE_LISTEN_ONLY:
            self.warnings.append(not_silent(settings, "its firmware has no silent mode"))
        adapter.set_timing(
            prop_seg=1,
            phase_seg1=timing.tseg1 - 1,
            phase_seg2=timing.tseg2,
            sjw=timing.sjw,
            brp=timing.prescaler,
        )
        adapter.stop()  # After a crash it is still on the bus, at its old rate.
        self._started = True
        adapter.start(GS_CAN_MODE_HW_TIMESTAMP | (GS_CAN_MODE_LISTEN_ONLY if settings.listen_only else 0))

    def _find(self) -> Any:
        options = self.settings.options
        by_address = "bus" in options or "address" in options
        number = "0" if by_address else str(options.get("index", self.settings.channel))
        if not number.isdecimal():
            raise OpenError('write channel = 0 for the first adapter; can0 needs interface = "socketcan"')
        device = self._choose(map(internals.gs_usb_device, GsUsb.scan()), int(number))
        bus, address = options.get("bus"), options.get("address")
        if by_address and (device.bus, device.address) != (bus, address):
            raise OpenError(
                f"there is no gs_usb adapter at USB bus {bus}, address {address}; "
                "an address changes at each replug, so use `usb_socket`"
            )
        return device

    def _check_it_is_free(self) -> None:
        """Claim the adapter with a read, or raise if another program has it: starting would reset it."""
        try:
            if not self._usb.is_kernel_driver_active(0):
                self._usb.device.read(_FROM_ADAPTER, 128, 1)
        except usb.core.USBError as error:
            if error.errno in (errno.EBUSY, errno.EACCES):
                raise

    def _timing(self, has: Any) -> Segments:
        limits = TimingLimits(
            has.fclk_can,
            prescaler=range(has.brp_min, has.brp_max + 1, has.brp_inc or 1),
            tseg1=range(max(has.tseg1_min, 2), has.tseg1_max + 1),
            tseg2=range(has.tseg2_min, has.tseg2_max + 1),
            max_sjw=has.sjw_max,
        )
        btr = self.settings.btr
        sample_point = from_btr(btr).sample_point / 100 if btr else 0.875
        return limits.nearest(self.settings.rate or DEFAULT_BITRATE, sample_point)

    def _note_overflow(self) -> None:
        self._overflowed = True

    def _read(self, message: can.Message) -> list[Received]:
        if message.is_error_frame:  # Error frames have SocketCAN's layout.
            return [read_error(message.arbitration_id, bytes(message.data))]
        if not message.is_rx and self.backlog():
            self._returned += 1
        return super()._read(message)

    def _send(self, frame: Frame) -> bool:
        self._handed_over += 1  # Counted first, since the echo may arrive before the send returns.
        taken = False
        try:
            taken = super()._send(frame)
        finally:
            self._handed_over -= not taken
        return taken

    def _is_full(self, error: can.CanError) -> bool:
        return _is_timeout(error.__cause__)

    def backlog(self) -> int:
        return max(self._handed_over - self._returned, 0)

    def _close(self, discard: bool) -> None:
        self._bus.shutdown()
        if self._started:
            self._gs_usb.stop()
        release(self._usb.device)
