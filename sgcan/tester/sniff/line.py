"""The serial port that is listened to. Nothing here writes to it."""

import termios

from sgcan.ports.serial.opening import (
    change_settings,
    close_device,
    has_driver,
    is_pty,
    mark_damaged_bytes,
    open_device,
)
from sgcan.profile.ports import SerialSettings
from sgcan.system.clock import monotonic
from sgcan.system.errors import OpenError, explain
from sgcan.tester.sniff.samples import Format
from sgcan.wire.serial.damage import Damaged, MarkReader


class SerialLine:
    """The constructor opens the device. It, `set` and `read` raise OpenError if the device fails."""

    def __init__(self, settings: SerialSettings) -> None:
        self._settings = settings
        self.has_parity = not is_pty(settings.device)
        self._has_marks, self._marks = has_driver(settings.device), MarkReader()
        try:
            self._device = open_device(settings).device
        except (OSError, ValueError) as error:
            raise OpenError(explain(error)) from None

    @property
    def now(self) -> float:
        return monotonic()

    def set(self, line_format: Format) -> bool:
        try:
            change_settings(self._device, self._settings.model_copy(update=line_format._asdict()))
            mark_damaged_bytes(self._device)
            self._device.reset_input_buffer()
        except OpenError:
            return False
        except (OSError, termios.error) as error:
            raise self._gone(error) from None
        self._marks = MarkReader()
        return True

    def read(self) -> tuple[bytes, int]:
        try:
            data = self._device.read(1)
            data += self._device.read(self._device.in_waiting) if data else b""
        except OSError as error:
            raise self._gone(error) from None
        pieces = self._marks.feed(data) if self._has_marks else [data]
        return b"".join(pieces), sum(len(piece) for piece in pieces if isinstance(piece, Damaged))

    def _gone(self, error: Exception) -> OpenError:
        return OpenError(f"{self._settings.device} is gone ({explain(error)}); plug it in, and start again")

    def close(self) -> None:
        close_device(self._device)
