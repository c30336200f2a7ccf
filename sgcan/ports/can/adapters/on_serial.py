"""The base class of adapters that show as a serial port."""

import contextlib
import termios

import serial

from sgcan.ports.can.adapters.base import Adapter
from sgcan.system.errors import explain_device

SILENT_BY_OPTION = "`options` keeps it off the bus, yet its frames count as sent; use `listen_only` instead"


class SerialAdapter(Adapter):
    """Nothing holds the host back when such an adapter is full, so it is paced."""

    is_paced = True
    _device: serial.Serial | None = None

    def _use_device(self, device: serial.Serial) -> None:
        self._device = device
        with contextlib.suppress(AttributeError, ValueError, OSError):  # Or an FTDI chip waits 16 ms.
            device.set_low_latency_mode(True)

    def explain(self, error: Exception) -> str:
        cause, name = error.__cause__ or error, str(self.settings.channel)
        if self._device is None and isinstance(cause, OSError):
            return explain_device(name, cause)
        if isinstance(cause, serial.SerialTimeoutException):
            return f"{name} takes no commands; replug it"
        if isinstance(cause, OSError | termios.error):
            return f"{name} is gone; plug it in"
        return super().explain(error)

    def interrupt(self) -> None:
        with contextlib.suppress(AttributeError, OSError, TypeError):  # A URL has none; or it has closed.
            self._device.cancel_write()  # type: ignore[union-attr]

    def _close(self, discard: bool) -> None:
        try:
            if discard and self._device:
                self._device.reset_output_buffer()
            self._leave_bus()
        finally:
            self._bus.shutdown()

    def _leave_bus(self) -> None:
        """Tell the firmware to go off the bus, if it has a command for that."""
