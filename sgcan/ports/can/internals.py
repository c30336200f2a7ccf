"""Every use of a private or undocumented member of python-can, gs_usb and canalystii, each with its reason.

pyproject.toml holds these libraries to the minor versions that are tested. Before raising a bound, check each
name here against the new source, and run tests/ports/can. The adapters also use their backends' constants and
C wrappers by their public names.

No backend is imported here, since each needs a package or a driver that may be missing.
"""

import contextlib
import traceback
from collections import deque
from types import ModuleType
from typing import Any

import can
from can.interfaces import virtual


def half_built_bus(error: Exception) -> can.BusABC | None:
    """The bus whose constructor raised `error`. It may hold a handle, which every retry would leak anew."""
    owners = (frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__))
    return next((owner for owner in owners if isinstance(owner, can.BusABC)), None)


def passes_filters(bus: can.BusABC, message: can.Message) -> bool:
    """Apply the `can_filters` option to a message that we have read without the backend."""
    return bus._matches_filters(message)


def socketcan_socket(bus: Any) -> Any:
    """The raw socket, so that frames can be read and written in batches."""
    return bus.socket


def slcan_serial_port(bus: Any) -> Any:
    """pyserial's port, so that we can read the firmware's answers, which the backend ignores."""
    return bus.serialPortOrig


def seeed_serial_port(bus: Any) -> Any:
    """pyserial's port, so that we can count damaged frames and notice an unplug."""
    return bus.ser


def join_virtual_channel(channel: str | int, receiver: object) -> list[Any]:
    """Add to the channel's list of receive queues, and return that list. A `VirtualBus` would need a thread.

    Senders call `receiver.put`, as on a `queue.Queue`.
    """
    with virtual.channels_lock:
        receivers: list[Any] = virtual.channels.setdefault(channel, [])
        receivers.append(receiver)
        return receivers


def leave_virtual_channel(channel: str | int, receiver: Any) -> None:
    with virtual.channels_lock:
        virtual.channels[channel].remove(receiver)
        if not virtual.channels[channel]:
            del virtual.channels[channel]


def pcan_library(bus: Any) -> Any:
    """The bus's PCAN-Basic wrapper. We wrap its reads and writes, to see the codes that the backend hides."""
    return bus.m_objPCANBasic


def pcan_value(bus: Any, parameter: Any) -> Any:
    """PCAN-Basic's result code and value for a parameter, to read back the bit rate and the silent mode."""
    return bus.m_objPCANBasic.GetValue(bus.m_PcanHandle, parameter)


def kvaser_function(canlib: ModuleType, name: str) -> Any:
    """A C function of CANlib that the backend does not wrap. None if it is missing."""
    return getattr(vars(canlib).get("__canlib"), name, None)


def kvaser_handle(bus: Any) -> Any:
    """The channel's handle, to read back the bit rate and the controller's state."""
    return bus._read_handle


def close_kvaser_handles(canlib: ModuleType, bus: Any) -> None:
    """For an adapter that is unplugged or half open, where the backend's `shutdown` closes nothing."""
    for name in ("_read_handle", "_write_handle"):
        with contextlib.suppress(can.CanError, AttributeError):
            canlib.canClose(getattr(bus, name))


class GsUsbBusMixin(can.BusABC):
    """Replaces `GsUsbBus`'s constructor and `shutdown`, which would each put the adapter on the bus."""

    def __init__(self, adapter: Any, channel: str | int, options: dict[str, Any]) -> None:
        can.BusABC.__init__(self, channel, **options)
        self.gs_usb, self.channel_info = adapter, str(channel)

    shutdown = can.BusABC.shutdown


def gs_usb_device(adapter: Any) -> Any:
    """pyusb's device inside a `GsUsb`, to see which USB socket it is in, and the errors of its reads."""
    return adapter.gs_usb


class CanalystBusMixin(can.BusABC):
    """Replaces `CANalystIIBus`'s constructor, which would claim the USB device anew for each channel."""

    def __init__(self, device: Any, channels: list[int], options: dict[str, Any]) -> None:
        can.BusABC.__init__(self, channels, **options)
        self.device, self.channels = device, channels
        self.rx_queue: deque[Any] = deque()  # The backend polls only when this is empty, so it stays short.

    @property
    def has_input(self) -> bool:
        return bool(self.rx_queue)


class CanalystDeviceMixin:
    """For `CanalystDevice`, whose finalizer resets the adapter."""

    _dev: Any

    def __del__(self) -> None:
        """Leave the adapter alone: by now another program, or a newer handle, may have it."""

    @property
    def usb_device(self) -> Any:
        """pyusb's device, to see which USB socket it is in, and to release it."""
        return self._dev
