"""The base class of adapters that are driven from user space, through pyusb."""

import contextlib
import errno
from typing import Any

import usb.core
import usb.util

from sgcan.ports.can.adapters.base import Adapter

_REMEDIES = {
    errno.EACCES: "permission denied for the USB adapter; install the rule that `sgcan udev` prints",
    errno.EBUSY: "another program or port has the USB adapter; stop it",
    errno.ENODEV: "the USB adapter is gone; plug it in",
}


class UsbAdapter(Adapter):
    """Paced, so that frames wait with us, where they can expire."""

    is_paced = True

    def explain(self, error: Exception) -> str:
        cause = error.__cause__ or error
        if isinstance(cause, usb.core.NoBackendError):
            return "libusb is missing; run: sudo apt install libusb-1.0-0"
        if isinstance(cause, usb.core.USBError):
            return _REMEDIES.get(cause.errno) or f"the USB adapter fails ({cause}); check its cable"
        return super().explain(error)


def release(device: Any) -> None:
    """Give up a pyusb device's interface and handle now, and not when the garbage is collected."""
    with contextlib.suppress(Exception):
        usb.util.dispose_resources(device)
