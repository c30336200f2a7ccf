"""The gateway's side of the recorder: it collects the trace, and hands it to a process of its own."""

import asyncio
import contextlib
import socket
import subprocess
import time

from sgcan.contract.trace import GATEWAY, TraceEntry
from sgcan.manage.gateway_handle import GatewayHandle
from sgcan.profile.model import RecordSettings
from sgcan.recording.process import Handover
from sgcan.system import child
from sgcan.system.clock import monotonic
from sgcan.system.service import Service
from sgcan.system.threads import spawn
from sgcan.system.timers import Timer
from sgcan.version import __version__

_HANDOVER_S = 0.1
_MOST_WAITING = 16 << 20  # Bytes, while the process is behind.
_PATIENCE_S = 3.0  # For its answer.
_SMALLEST_STEP_S = 0.5
_ENDED = "its process has ended"
_TOO_SLOW = "the disk is too slow, or does not answer; check it, or record fewer `ports`"


class RecorderService(Service):
    """It is up while its process writes. Traffic only ever waits for a `list.append`."""

    def __init__(self, settings: RecordSettings, gateway: GatewayHandle) -> None:
        super().__init__("record")
        self._settings, self._gateway, self._tracer = settings, gateway, gateway.engine.tracer
        self._entries: list[TraceEntry] = []
        self._link: asyncio.StreamWriter | None = None
        self._listening: asyncio.Task[None] | None = None
        self._answered = asyncio.Event()
        self._trouble, self._is_stopping = "", False
        self._gap: TraceEntry | None = None  # Since when entries are being left out.
        self._unanswered = 0  # Counted in handovers, since a standstill must not pass for a slow disk.
        self._offset, self._step = time.time() - monotonic(), 0.0
        self._timer = Timer(self._hand_over)
        self._tracer.watchers.append(self._entries.append)
        self._tracer.happened("start", f"sgcan {__version__} begins to record")

    @property
    def address(self) -> str:
        return str(self._settings.folder.path)

    async def refresh(self) -> None:
        self._settings = self._gateway.profile.record or self._settings

    async def _open(self) -> None:
        try:
            ours, theirs = socket.socketpair()
            with theirs:
                answers, self._link = await asyncio.open_unix_connection(sock=ours)
                command, environment = child.command("sgcan.recording.process")
                spawn(subprocess.Popen(command, stdin=theirs.fileno(), env=environment, process_group=0).wait)
        finally:
            self._timer.set(monotonic() + _HANDOVER_S)
        self._listening = asyncio.create_task(self._listen(answers))
        self._answered.clear()
        self._unanswered = 0
        self._entries[:0] = self._tracer.layout
        self._hand_over()
        await self._answered.wait()
        if self._listening.done():
            raise ChildProcessError(self._trouble)

    async def _listen(self, answers: asyncio.StreamReader) -> None:
        with contextlib.suppress(OSError):
            while line := await answers.readline():
                self._unanswered = 0
                self._report(line.decode().strip() or (self._gap.note if self._gap else ""))
        if not self._is_stopping:
            self._report(_ENDED)
            self._gap = self._gap or TraceEntry(time.time() - 1, GATEWAY, "gap", b"", note=_ENDED)
            self.fail(_ENDED)

    def _report(self, trouble: str) -> None:
        self._trouble = trouble
        if self._answered.is_set() and (trouble or not self.up):
            self._come_up()
        self._answered.set()

    def _come_up(self) -> None:
        if self._trouble:
            self._go_down(self._trouble)
        else:
            super()._come_up()

    def _hand_over(self) -> None:
        self._timer.set(monotonic() + _HANDOVER_S)
        self._watch_clock()
        entries, settings = self._entries, self._settings
        link = self._link if self._link and not self._link.is_closing() else None
        self._unanswered += 1
        if link and self._unanswered > _PATIENCE_S / _HANDOVER_S:
            self._report(_TOO_SLOW)
        if link and link.transport.get_write_buffer_size() <= (0 if self._gap else _MOST_WAITING):
            now = time.time()
            if gap := self._gap:
                length = next((each.time for each in entries if each.kind != "layout"), now) - gap.time
                entries[:0] = [*self._tracer.layout, gap._replace(amount=max(round(1000 * length), 0))]
            limits = self.address, settings.keep_days * 86400, round(settings.max_mb * 1e6)
            plain = [tuple(entry) for entry in entries if entry.failure or entry.kind != "modbus"]
            link.write(Handover(limits, settings.ports, now, self._step, plain).packed())
            self._gap, self._step = None, 0.0
        elif entries and not self._gap:
            self._gap = TraceEntry(entries[0].time, GATEWAY, "gap", b"", note=self._trouble or _TOO_SLOW)
        entries.clear()

    def _watch_clock(self) -> None:
        before, now, after = monotonic(), time.time(), monotonic()
        if after - before < _SMALLEST_STEP_S / 2:  # Or it stood still between those calls.
            step, self._offset = now - before - self._offset, now - before
            if abs(step) > _SMALLEST_STEP_S:
                self._step += step
                earlier = time.strftime("%Y-%m-%d %H:%M:%S %z", time.localtime(now - step))
                self._tracer.happened("clock", f"the clock jumped by {step:+.1f} s, from {earlier}")

    def _close(self) -> None:
        if self._listening:
            self._listening.cancel()
        if self._link:
            self._link.transport.abort()
        self._link = None

    async def stop(self) -> None:
        """Give the process a moment to write the rest. It ends by itself once its disk answers."""
        self._is_stopping = True
        self._tracer.happened("stop", "sgcan stops recording")
        self._tracer.watchers.remove(self._entries.append)
        self._hand_over()
        self._timer.cancel()
        if self._link and self._listening and not self._link.is_closing():
            self._link.write_eof()
            await asyncio.wait([self._listening], timeout=_PATIENCE_S)
        await super().stop()
