"""The CANalyst-II.

Its two channels share one USB interface, which the backend would claim once for each. The backend also either
polls every 20 ms or spins, and the library resets the adapter when its object is garbage-collected.
"""

import contextlib
import threading

import can
import canalystii
import usb.core
from can.interfaces.canalystii import CANalystIIBus
from canalystii.device import TIMINGS
from canalystii.protocol import USB_ID_PRODUCT, USB_ID_VENDOR

from sgcan.ports.can import internals
from sgcan.ports.can.adapters.base import Refused
from sgcan.ports.can.adapters.on_usb import UsbAdapter, release, socket_of
from sgcan.ports.can.base import not_silent
from sgcan.ports.can.messages import Received
from sgcan.ports.can.timing import bitrate_of, sja1000_timing
from sgcan.system.errors import OpenError
from sgcan.wire.can.frame import Frame

_POLL_S = 0.005


class _Device(internals.CanalystDeviceMixin, canalystii.CanalystDevice):  # type: ignore[misc]
    """One USB handle, for the ports on both channels."""

    def __init__(self, index: int, socket: str) -> None:
        self.lock = threading.Lock()  # For each exchange with the firmware.
        self.channels_in_use: set[int] = set()
        super().__init__(device_index=index)  # With its `usb_device` argument, the library skips its set-up.
        if socket_of(self.usb_device) != socket:
            self.release()
            raise OpenError("an adapter was plugged in or out while this one opened; trying again")

    def release(self) -> None:
        release(self.usb_device)


_devices: dict[str, _Device] = {}  # By USB socket.
_devices_lock = threading.Lock()


class _Bus(internals.CanalystBusMixin, CANalystIIBus):
    """The backend, on a USB handle that is already open."""


class CanalystAdapter(UsbAdapter):
    def _open(self) -> None:
        settings, timing = self.settings, self._timing()
        self._confirm_bitrate(bitrate_of(timing))
        names = [name.strip() for name in str(settings.channel).split(",")]
        if not {"0", "1"}.issuperset(names):
            raise OpenError("write channel = 0 for CAN1, or 1 for CAN2")
        if len(names) > 1:
            self.warnings.append("a port on both channels cannot send; make a port for each")
        if settings.listen_only:
            self.warnings.append(not_silent(settings, "the CANalyst-II's library has no silent mode"))
        self._join(sorted({int(name) for name in names}))
        with self._device.lock:
            for channel in self._bus.channels:
                self._device.init(channel, timing0=timing.btr0, timing1=timing.btr1)
                self._device.clear_rx_buffer(channel)  # After a crash, the adapter has gone on receiving.

    def _timing(self) -> can.BitTiming:
        settings = self.settings
        if not settings.rate:
            raise OpenError("a CANalyst-II needs `bitrate` or `btr`")
        btr = settings.btr or bytes(TIMINGS.get(settings.rate, ()))
        return sja1000_timing(btr, settings.rate)

    def _join(self, channels: list[int]) -> None:
        """Take these channels of the device, opening it unless another port has."""
        attached = list(usb.core.find(find_all=True, idVendor=USB_ID_VENDOR, idProduct=USB_ID_PRODUCT))
        chosen = self._choose(attached, int(self.settings.options.get("device", 0)))
        self._socket = socket = socket_of(chosen)
        with _devices_lock:
            self._device = device = _devices.get(socket) or _Device(attached.index(chosen), socket)
            if device.channels_in_use.intersection(channels):
                raise OpenError("another port has this channel; put that port in both routes")
            self._bus = _Bus(device, channels, self.settings.options)
            device.channels_in_use.update(channels)
            _devices[socket] = device

    def _receive(self) -> list[Received]:
        with self._device.lock:
            message = self._bus.recv(0)
        if message is not None:
            return self._read(message)
        if not self._bus.has_input:
            self.closing.wait(_POLL_S)
        return []

    def _send(self, frame: Frame) -> bool:
        if len(self._bus.channels) > 1:
            raise Refused
        with self._device.lock:
            return super()._send(frame)

    def _close(self, discard: bool) -> None:
        device = self._device
        with device.lock, contextlib.suppress(Exception):
            self._bus.shutdown()
        with _devices_lock:
            device.channels_in_use.difference_update(self._bus.channels)
            if not device.channels_in_use:
                del _devices[self._socket]
                device.release()
