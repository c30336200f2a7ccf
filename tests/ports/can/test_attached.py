import re

from sgcan.ports.can import attached
from sgcan.ports.can.attached import Attached
from sgcan.profile import shipped


def test_usb_adapters_that_have_no_link(tmp_path):
    devices = {
        "1-1": "04d8:0053",
        "1-2": "1d50:606f",
        "1-3": "1209:2323",
        "1-4": "0403:6001",
        "1-5": "04d8:0053",
    }
    for name, ids in devices.items():
        (folder := tmp_path / "bus/usb/devices" / name).mkdir(parents=True)
        for file, text in zip(("idVendor", "idProduct"), ids.split(":"), strict=True):
            (folder / file).write_text(text + "\n")
    (tmp_path / "bus/usb/devices/1-2/1-2:1.0/net/can0").mkdir(parents=True)
    assert list(attached.usb_adapters(tmp_path)) == [
        Attached("canalystii", 0, "libusb", options={"usb_socket": "1-1"}),
        Attached("canalystii", 1, "libusb", options={"usb_socket": "1-1"}),
        Attached("gs_usb", 0, "libusb", options={"usb_socket": "1-3"}),
        Attached("canalystii", 0, "libusb", options={"usb_socket": "1-5"}),
        Attached("canalystii", 1, "libusb", options={"usb_socket": "1-5"}),
    ]
    (tmp_path / "bus/usb/devices/1-2/idVendor").unlink()
    assert Attached("gs_usb", 0, "libusb") in attached.usb_adapters(tmp_path)


def test_the_udev_rules_cover_what_the_libraries_open():
    from canalystii import protocol
    from gs_usb import gs_usb

    theirs = {(protocol.USB_ID_VENDOR, protocol.USB_ID_PRODUCT)}
    for name, vendor in vars(gs_usb).items():
        if name.startswith("GS_USB") and "VENDOR" in name:
            theirs.add((vendor, getattr(gs_usb, name.replace("VENDOR", "PRODUCT"))))
    rules = re.findall(r'idVendor}=="(\w+)", ATTR{idProduct}=="(\w+)", GROUP="dialout"', shipped.udev_rules())
    assert {f"{v:04x}:{p:04x}" for v, p in theirs} == set(map(":".join, rules)) == set(attached.USB_BACKENDS)
