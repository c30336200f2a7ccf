"""Finds the CAN adapters that are plugged in, whether or not they are set up. It opens none."""

import contextlib
import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sgcan.ports.can.iproute import ARPHRD_CAN, IFF_UP

SYSFS = Path("/sys")
# By USB vendor and product. tools/sgcan.rules has the same.
USB_BACKENDS = {
    "04d8:0053": "canalystii",
    **dict.fromkeys(("1d50:606f", "1209:2323", "1209:ca01", "1cd2:606f", "16d0:10b8"), "gs_usb"),
}
SLCAN_IDS = ("ad50:60c4", "16d0:117e")
# These backends would list things that are not attached, or search the network. SocketCAN interfaces are read
# from sysfs.
_NOT_ASKED = {
    "virtual",
    "udp_multicast",
    "socketcand",
    "serial",
    "slcan",
    "canet",
    "remote",
    "waveshare",
    "socketcan",
}


class Attached(NamedTuple):
    """One channel. `interface`, `channel` and `options` are as a profile has them."""

    interface: str
    channel: str | int
    driver: str
    state: str = ""  # Of a SocketCAN interface: up or down.
    options: dict[str, Any] | None = None


def _read(path: Path) -> str:
    """A sysfs attribute. Empty if there is none, or the device has just gone."""
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def links(sysfs: Path) -> Iterator[Attached]:
    """The SocketCAN interfaces. python-can would list only those that are up."""
    for link in sorted(sysfs.glob("class/net/*")):
        if _read(link / "type") == str(ARPHRD_CAN):
            driver = link / "device/driver"
            state = "up" if int(_read(link / "flags") or "0", 16) & IFF_UP else "down"
            yield Attached(
                "socketcan", link.name, driver.resolve().name if driver.exists() else "virtual", state
            )


def links_of_usb(sysfs: Path, socket: str) -> list[str]:
    """The network interfaces that the kernel has made for the adapter in this USB socket."""
    return [link.name for link in sysfs.glob(f"bus/usb/devices/{socket}/{socket}:*/net/*")]


def usb_adapters(sysfs: Path) -> Iterator[Attached]:
    """The adapters that are driven through libusb. One that has a network interface is left to `links`."""
    backends = {
        device: backend
        for device in sorted(sysfs.glob("bus/usb/devices/*"))
        if (backend := USB_BACKENDS.get(f"{_read(device / 'idVendor')}:{_read(device / 'idProduct')}"))
    }
    counts = Counter(backends.values())
    for device, backend in backends.items():
        if not links_of_usb(sysfs, device.name):
            options = {"usb_socket": device.name} if counts[backend] > 1 else None
            for channel in range(2 if backend == "canalystii" else 1):
                yield Attached(backend, channel, "libusb", options=options)


def vendor_channels(backend: str) -> list[dict[str, Any]]:
    """The channels that a vendor's library reports. None of them if it is broken, or too old to say."""
    import can

    with contextlib.suppress(Exception):
        return [dict(found) for found in can.detect_available_configs([backend]) if "channel" in found]
    return []


def peak_usb_adapters(channels: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The first channel of each USB adapter, among those of the pcan backend."""
    return [each for each in channels if "USB" in each["channel"] and not each["controller_number"]]


def _as_in_profile(backend: str, channels: list[dict[str, Any]]) -> Iterator[Attached]:
    for found in channels:
        channel, options = found["channel"], None
        if backend == "kvaser":
            virtual = {} if found["serial"] else {"accept_virtual": True}
            channel, options = found["dongle_channel"] - 1, {"serial": found["serial"]} | virtual
        elif backend == "pcan" and "USB" in channel and len(peak_usb_adapters(channels)) > 1:
            options = {"device_id": found["device_id"]}
        yield Attached(
            backend, channel if isinstance(channel, int) else str(channel), "vendor's", "", options
        )


def by_python_can() -> Iterator[Attached]:
    """The adapters that a vendor's library reports."""
    import can

    logging.disable()  # Each backend complains of the drivers that it lacks.
    try:
        for backend in sorted(set(can.VALID_INTERFACES) - _NOT_ASKED - set(USB_BACKENDS.values())):
            yield from _as_in_profile(backend, vendor_channels(backend))
    finally:
        logging.disable(logging.NOTSET)
