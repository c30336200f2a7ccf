"""The base class of adapters that are driven from user space, through pyusb."""

import contextlib
import errno
from collections.abc import Iterable
from typing import Any

import usb.core
import usb.util

from sgcan.ports.can import attached, claims
from sgcan.ports.can.adapters.base import Adapter
from sgcan.ports.can.adapters.numbering import NUMBERS, require_only_adapter
from sgcan.system.errors import OpenError

_REMEDIES = {
    errno.EACCES: "permission denied for the USB adapter; install the rule that `sgcan udev` prints",
    errno.EBUSY: "another program or port has the USB adapter; stop it",
    errno.ENODEV: "the USB adapter is gone; plug it in",
}


class UsbAdapter(Adapter):
    """Sending is paced, so that frames wait in our queue, where they can expire, and not in the adapter."""

    is_paced = True

    def _choose(self, devices: Iterable[Any], number: int) -> Any:
        """Pick the pyusb device that the option `usb_socket` names, or else the only one, as `number` 0."""
        backend, by_socket = self.settings.interface, {socket_of(device): device for device in devices}
        if "usb_socket" in self.settings.options:
            if unused := next((key for key in NUMBERS if key in self.settings.options), None):
                raise OpenError(f"`usb_socket` names the adapter, so remove the option `{unused}`")
            socket = str(self.settings.options["usb_socket"])
            missing = f"in USB socket {socket}; plug it in"
        else:
            require_only_adapter(self.settings, "usb_socket", sorted(by_socket))
            socket, missing = dict(enumerate(by_socket)).get(number, ""), f"{number}; plug it in"
        if socket not in by_socket:
            raise OpenError(f"there is no {backend} adapter {missing}, or see `sgcan devices`")
        for link in attached.links_of_usb(attached.SYSFS, socket):
            if claims.is_claimed(link):
                raise OpenError(
                    f"the adapter in USB socket {socket} is {link}, which another port has; "
                    "name another with `usb_socket`"
                )
        return by_socket[socket]

    def explain(self, error: Exception) -> str:
        cause = error.__cause__ or error
        if isinstance(cause, usb.core.NoBackendError):
            return "libusb is missing; run: sudo apt install libusb-1.0-0"
        if isinstance(cause, usb.core.USBError):
            return _REMEDIES.get(cause.errno) or f"the USB adapter fails ({cause}); check its cable"
        return super().explain(error)


def socket_of(device: Any) -> str:
    """Where a pyusb device is plugged in, as the kernel names it: 1-1.2 is socket 2 of a hub in socket 1."""
    return f"{device.bus}-{'.'.join(map(str, device.port_numbers or [device.address]))}"


def release(device: Any) -> None:
    """Give up a pyusb device's interface and handle now, and not when the garbage is collected."""
    with contextlib.suppress(Exception):
        usb.util.dispose_resources(device)
