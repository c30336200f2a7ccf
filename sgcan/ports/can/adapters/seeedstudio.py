"""Seeed's USB-CAN Analyzer, and its many clones with a CH340.

The backend has no `btr`. We read the serial port ourselves, since the backend does not notice an unplug,
skips damaged frames silently, and loses the frames after a remote frame that comes without data.
"""

import serial
from can.interfaces.seeedstudio import SeeedBus

from sgcan.contract.drops import Drop, Reason
from sgcan.ports.can import internals
from sgcan.ports.can.adapters.base import DEFAULT_BITRATE, WAKE_S
from sgcan.ports.can.adapters.on_serial import SILENT_BY_OPTION, SerialAdapter
from sgcan.ports.can.messages import Received
from sgcan.wire.can.seeed import FrameReader


class SeeedAdapter(SerialAdapter):
    _device: serial.Serial

    def _open(self) -> None:
        settings = self.settings
        asked = settings.rate or DEFAULT_BITRATE
        known = ", ".join(f"{rate // 1000}K" for rate in sorted(SeeedBus.BITRATE))
        self._confirm_bitrate(min(SeeedBus.BITRATE, key=lambda rate: abs(rate - asked)), f"it has {known}")
        silent = {"operation_mode": "silent"} if settings.listen_only else {}
        with self._unless_in_use():
            self._open_backend({"bitrate": self.bitrate} | settings.options | silent)
        if not silent and settings.options.get("operation_mode", "normal") != "normal":
            self.warnings.append(SILENT_BY_OPTION)
        self._use_device(internals.seeed_serial_port(self._bus))
        self._reader = FrameReader()

    def _receive(self) -> list[Received]:
        if not self._wait_for_input(WAKE_S):
            cut_short = self._reader.pause()
            return [Drop(Reason.BAD_FRAME, data=cut_short)] if cut_short else []
        return [
            Drop(Reason.BAD_FRAME, data=item) if isinstance(item, bytes) else self._filter(item)
            for item in self._reader.feed(self._device.read(self._device.in_waiting or 1))
        ]
