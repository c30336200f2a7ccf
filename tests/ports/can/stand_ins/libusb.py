"""USB adapters in place of libusb, below pyusb and each adapter's own library."""

import array
import errno
import queue
import struct
from collections import defaultdict
from types import SimpleNamespace

import usb.backend
import usb.core
from usb.backend import libusb1

from sgcan.wire.can.frame import Frame
from tests.ports.can.stand_ins.controller import Controller, btr_rate
from tools import rig


class Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return [] if name == "extra_descriptors" else 0


class Handle:
    def __init__(self, device):
        self.device = device


def usb_error(number):
    return usb.core.USBError(errno.errorcode[number], errno=number)


class Libusb(usb.backend.IBackend):
    """A handle dies with a replug, and only one at a time can claim a device's interface."""

    def __init__(self):
        self.devices = []

    def get_backend(self, **_):
        return self

    def _device(self, handle):
        if handle not in handle.device.handles:
            raise usb_error(errno.ENODEV)
        return handle.device

    def enumerate_devices(self):
        return [device for device in self.devices if device.plugged]

    def get_device_descriptor(self, dev):
        place = {"bus": 1, "address": 6 + dev.socket, "port_numbers": (4, dev.socket)}
        return Descriptor(idVendor=dev.ids[0], idProduct=dev.ids[1], bNumConfigurations=1, **place)

    def get_configuration_descriptor(self, dev, config):
        return Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(self, dev, intf, alt, config):
        if alt:
            raise IndexError
        return Descriptor(bNumEndpoints=len(dev.endpoints))

    def get_endpoint_descriptor(self, dev, ep, intf, alt, config):
        return Descriptor(bEndpointAddress=dev.endpoints[ep], bmAttributes=2, wMaxPacketSize=64)

    def open_device(self, dev):
        if dev.denied or not dev.plugged:
            raise usb_error(errno.EACCES if dev.denied else errno.ENODEV)
        dev.handles.append(handle := Handle(dev))
        return handle

    def close_device(self, handle):
        self.release_interface(handle, 0)
        handle.device.handles = [other for other in handle.device.handles if other is not handle]

    def get_configuration(self, handle):
        return 1

    def claim_interface(self, handle, intf):
        device = self._device(handle)
        if device.has_kernel_driver or device.claimed not in (None, handle):
            raise usb_error(errno.EBUSY)
        device.claimed = handle

    def release_interface(self, handle, intf):
        if handle.device.claimed is handle:
            handle.device.claimed = None

    def reset_device(self, handle):
        self._device(handle).resets += 1

    def is_kernel_driver_active(self, handle, intf):
        return handle.device.has_kernel_driver

    def detach_kernel_driver(self, handle, intf):
        handle.device.has_kernel_driver = False

    def ctrl_transfer(self, handle, kind, request, value, index, data, timeout):
        answer = self._device(handle).control(request, bytes(data))
        return self._fill(data, answer) if kind & 0x80 else len(data)

    def bulk_write(self, handle, ep, intf, data, timeout):
        self._device(handle).from_host(ep, bytes(data))
        return len(data)

    def bulk_read(self, handle, ep, intf, buff, timeout):
        try:
            return self._fill(buff, self._device(handle).to_host(ep, len(buff), timeout / 1000))
        except queue.Empty:
            raise usb.core.USBTimeoutError("timed out", errno=errno.ETIMEDOUT) from None

    @staticmethod
    def _fill(buffer, data):
        buffer[: len(data)] = array.array("B", data)
        return len(data)


class UsbController(Controller):
    def __init__(self, monkeypatch):
        super().__init__()
        self.handles, self.claimed, self.resets = [], None, 0
        self.denied = self.has_kernel_driver = False
        if not (libusb := getattr(libusb1.get_backend, "__self__", None)):  # It is the test's first device.
            libusb = Libusb()
            monkeypatch.setattr(libusb1, "get_backend", libusb.get_backend)
        libusb.devices.append(self)
        self.socket = len(libusb.devices)

    def unplug(self):
        super().unplug()
        self.handles, self.claimed = [], None


class CandleLight(UsbController):
    """After the kernel's gs_usb driver and candle-usb/candleLight_fw."""

    ids, endpoints, keys = (0x1D50, 0x606F), (0x81, 0x02), rig.adapter("gs_usb", "0")
    features, clock = 0b10011, 48_000_000
    FRAME = struct.Struct("<IIBBBx8sI")

    def control(self, request, data):
        if request == 1:
            prop, phase1, phase2, sjw, prescaler = struct.unpack("<5I", data)
            assert (
                1 <= prop + phase1 <= 16 and 1 <= sjw <= min(phase2, 4) and phase2 <= 8 and prescaler <= 1024
            )
            self.bitrate = self.clock // (prescaler * (1 + prop + phase1 + phase2))
        elif request == 2:
            mode, flags = struct.unpack("<II", data)
            self.silent = bool(flags & 1)
            self.start() if mode else self.stop()
        return struct.pack("<10I", self.features, self.clock, 1, 16, 1, 8, 4, 1, 1024, 1)

    def from_host(self, ep, data):
        _, word, length, _, _, body, _ = self.FRAME.unpack(data)
        self.transmit(Frame(word & 0x1FFFFFFF, body[:length], bool(word >> 31), bool(word >> 30 & 1)))

    def packet(self, echo_id, frame, flags=0):
        word = frame.id | frame.extended << 31 | frame.remote << 30
        return self.FRAME.pack(echo_id, word, len(frame.data), 0, flags, frame.data, 0)

    def sent(self, frame):
        super().sent(frame)
        self.inbox.put(self.packet(0, frame))

    def hear(self, frame, flags=0):
        super().hear(self.packet(0xFFFFFFFF, frame, flags))

    def report(self, state):
        classes, bits = {"bus-off": (0x40, 0), "error-passive": (4, 0x20), "error-active": (4, 0)}[state]
        self.hear(Frame(0x20000000 | classes, bytes((0, bits, 0, 0, 0, 0, 0, 0))))

    def to_host(self, ep, most, timeout):
        return self.inbox.get(timeout=timeout)


class Canalyst(UsbController):
    """After the canalystii library's account of the protocol. It is channel 0, and `second` is channel 1."""

    ids, keys, capacity = (0x04D8, 0x0053), rig.adapter("canalystii", 0), 100
    endpoints = (1, 2, 3, 4, 0x81, 0x82, 0x83, 0x84)
    MESSAGE = struct.Struct("<II2x??B8s")

    def __init__(self, monkeypatch):
        super().__init__(monkeypatch)
        self.second = Controller()
        self._answers = defaultdict(queue.Queue)

    def _channel(self, ep):
        return self if ep & 0x0F <= 2 else self.second

    def from_host(self, ep, data):
        channel = self._channel(ep)
        if ep % 2:
            for n in range(data[0]):
                can_id, _, remote, extended, length, body = self.MESSAGE.unpack_from(data, 1 + 21 * n)
                channel.transmit(Frame(can_id, body[:length], extended, remote))
            return
        command, *words = struct.unpack("<16I", data)
        if command == 1:
            channel.bitrate = btr_rate(*words[5:7])
        elif command in (2, 3):
            channel.start() if command == 2 else channel.stop()
        elif command == 5:
            channel.inbox = queue.Queue()
        elif command == 10:
            self._answers[ep].put(struct.pack("<II56x", command, channel.inbox.qsize()))

    def to_host(self, ep, most, timeout):
        if ep % 2 == 0:
            return self._answers[ep & 0x0F].get(timeout=timeout)
        inbox, packets = self._channel(ep).inbox, b""
        while len(packets) < most and (frames := [inbox.get() for _ in range(min(inbox.qsize(), 3))]):
            messages = [
                self.MESSAGE.pack(f.id, 0, f.remote, f.extended, len(f.data), f.data.ljust(8, b"\xee"))
                for f in frames
            ]
            packets += (bytes([len(frames)]) + b"".join(messages)).ljust(64, b"\0")
        return packets
