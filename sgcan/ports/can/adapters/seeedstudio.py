"""Seeed's USB-CAN Analyzer, and its many copies on a CH340.

The backend takes an unplugged device for a silent one, skips damaged frames unseen, and knows no `btr`.
"""

import struct

from can.interfaces.seeedstudio import SeeedBus

from sgcan.contract.drops import Drop, Reason
from sgcan.ports.can.adapters.base import DEFAULT_BITRATE, WAKE_S
from sgcan.ports.can.adapters.on_serial import SILENT_BY_OPTION, SerialAdapter
from sgcan.ports.can.messages import Received


class SeeedAdapter(SerialAdapter):
    _is_in_step = True

    def _open(self) -> None:
        settings = self.settings
        asked = settings.rate or DEFAULT_BITRATE
        known = ", ".join(f"{rate // 1000}K" for rate in sorted(SeeedBus.BITRATE))
        self._runs_at(min(SeeedBus.BITRATE, key=lambda rate: abs(rate - asked)), f"it has {known}")
        silent = {"operation_mode": "silent"} if settings.listen_only else {}
        self._open_backend({"bitrate": self.bitrate} | settings.options | silent)
        if not silent and settings.options.get("operation_mode", "normal") != "normal":
            self.warnings.append(SILENT_BY_OPTION)
        self._use_device(self._bus.ser)

    def _receive(self) -> list[Received]:
        if not self._wait_for_input(WAKE_S):
            return []
        try:
            message = self._bus.recv(0)
        except (TypeError, struct.error):  # The frame stopped half-way.
            message = None
        was_in_step, self._is_in_step = self._is_in_step, message is not None
        if message is not None:
            return self._read(message)
        return [Drop(Reason.BAD_FRAME)] if was_in_step else []  # It looks for its step a byte at a time.
