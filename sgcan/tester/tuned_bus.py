"""A CAN adapter for `learn` and `sniff`, which try one bit rate after another."""

from collections.abc import Callable

from sgcan.contract.tap import Tap
from sgcan.ports import factory
from sgcan.ports.can.base import CanPort
from sgcan.ports.can.saved_link import SavedLink
from sgcan.ports.rates import is_same_rate
from sgcan.ports.trace import Tracer
from sgcan.profile.ports import CanSettings
from sgcan.system.service import first_attempts
from sgcan.system.threads import in_thread


class TunedBus(Tap):
    """Opens a new CAN port for each bit rate, and is that port's only tap.

    A subclass implements `receive`. `warn` gets each of the port's warnings once.
    """

    def __init__(self, settings: CanSettings, warn: Callable[[str], None]) -> None:
        self._settings, self._warn = settings, warn
        self._warned: set[str] = set()
        self._port: CanPort | None = None
        self._saved: SavedLink | None = None  # How a SocketCAN interface was set. `close` restores that.

    async def _tune(self, bitrate: int | None, listen_only: bool) -> str:
        """Reopen the adapter with these settings. Returns "", or the reason why that failed."""
        await self._stop()
        keys = {"bitrate": bitrate, "listen_only": listen_only}
        port = factory.build("bus", self._settings.model_copy(update=keys), Tracer())
        assert isinstance(port, CanPort)
        self._port = port
        port.start()
        await first_attempts([port])
        if not port.up:
            refusal = port.error
            await self._stop()
            return refusal
        port.taps = (self,)
        for text in port.warnings:
            if text not in self._warned:
                self._warned.add(text)
                self._warn(text)
        return ""

    @property
    def bitrate(self) -> int | None:
        """The bit rate that was asked for, or the actual one if that is noticeably off. None if unknown."""
        port = self._port
        if not (port and port.settings.rate and port.bitrate):
            return None
        return port.settings.rate if is_same_rate(port.settings.rate, port.bitrate) else port.bitrate

    async def _stop(self) -> None:
        if port := self._port:
            port.taps = ()
            await port.stop()
        self._port = None

    async def close(self) -> None:
        """Close the port, and restore a SocketCAN interface's settings."""
        if self._saved and self._port:
            await first_attempts([self._port])  # Or the port's thread could undo our restoring.
        await self._stop()
        if self._saved and (warning := await in_thread(self._saved.restore)):
            self._warn(warning)
