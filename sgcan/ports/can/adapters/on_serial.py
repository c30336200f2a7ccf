"""The base class of adapters that show as a serial port."""

import contextlib
import fcntl
import os
import termios
from collections.abc import Iterator

import serial

from sgcan.contract.drops import Drop, Reason
from sgcan.ports.can import internals
from sgcan.ports.can.adapters.base import Adapter
from sgcan.ports.can.messages import to_message
from sgcan.system.errors import explain_device
from sgcan.wire.can.frame import Frame

SILENT_BY_OPTION = "`options` stops it from sending, yet frames count as sent; use `listen_only` instead"


class SerialAdapter(Adapter):
    """Such an adapter has no flow control, and drops frames when it is full. So sending is paced."""

    is_paced = True
    _device: serial.Serial | None = None

    @contextlib.contextmanager
    def _unless_in_use(self) -> Iterator[None]:
        """Raise if another program has locked the serial port, since opening the backend would disturb it."""
        name = str(self.settings.channel).partition("@")[0]  # slcan takes a baud rate there.
        with contextlib.ExitStack() as stack:
            if "://" not in name:
                fd = os.open(name, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
                stack.callback(os.close, fd)
                fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            yield

    def _use_device(self, device: serial.Serial) -> None:
        if "://" not in str(self.settings.channel):
            device.exclusive = True
        self._device = device
        with contextlib.suppress(AttributeError, ValueError, OSError):  # Or an FTDI chip waits 16 ms.
            device.set_low_latency_mode(True)

    def _filter(self, frame: Frame) -> Frame | Drop:
        """Apply `can_filters` among the options, as the backend would."""
        passes = not self._bus.filters or internals.passes_filters(self._bus, to_message(frame))
        return frame if passes else Drop(Reason.FILTERED, frames=frame.record())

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
        # A pyserial URL cannot cancel, and the port may have closed.
        with contextlib.suppress(AttributeError, OSError, TypeError):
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
