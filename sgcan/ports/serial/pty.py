"""A virtual serial port for local programs."""

import contextlib
import fcntl
import os
import termios
import tty
from collections.abc import Callable

from sgcan.contract.drops import Drop, Reason
from sgcan.ports.serial.base import LinePort
from sgcan.profile.ports import PtySettings
from sgcan.system.errors import OpenError
from sgcan.system.flow import Flow
from sgcan.system.inotify import ReadWatch, on_close
from sgcan.system.ioctl import is_readable, queued_bytes


class PtyPort(LinePort[PtySettings]):
    """Port type `pty`: a pseudo-terminal behind a symlink, which a program opens as its serial port."""

    # We keep the program's side open too, so that it can come and go, and we can see what it has not read.
    _program_fd = -1
    _path = ""
    _reads = ReadWatch("")
    _unwatch: Callable[[], None] | None = None

    async def _open(self) -> None:
        symlink = self.settings.link
        if os.path.lexists(symlink) and not os.path.islink(symlink):
            raise OpenError(f"{symlink} exists and is not a symlink; remove it or choose another `link`")
        ours, self._program_fd = os.openpty()
        os.set_blocking(self._program_fd, False)
        self.paused = False
        self._listen(ours)
        tty.setraw(self._program_fd)
        self._path = os.ttyname(self._program_fd)
        with contextlib.suppress(OSError):  # Programs of our group may use it too.
            os.chown(self._path, -1, os.getegid())
            os.chmod(self._path, 0o660)
        self._unwatch = on_close(self._path, self._reset_terminal)
        temporary = f"{symlink}.{os.getpid()}.new"
        try:
            os.symlink(self._path, temporary)
            os.replace(temporary, symlink)
        except OSError as error:
            raise OpenError(f"cannot make {symlink} ({error.strerror}); choose another `link`") from None
        self.send_queue.stall_watch.backlog_is_exact = True
        self._reads = ReadWatch(self._path)
        self.send_queue.attach(self, self._flow)
        self._pause_changed()

    def _close(self) -> None:
        if self._unwatch:
            self._unwatch()
        if self._fd >= 0 and (unread := self._discard_unread()):
            self.drop(Drop(Reason.UNREAD, count=unread, unit="bytes"))
        self._reads.close()
        ours, self._unwatch = self._fd, None
        self._stop_listening()
        if ours >= 0:
            with contextlib.suppress(OSError):
                if os.readlink(self.settings.link) == self._path:
                    os.unlink(self.settings.link)
            os.close(ours)
            os.close(self._program_fd)

    def _reset_terminal(self) -> None:
        """Undo the settings of a program that has closed the pty.

        The kernel would do so at the last close, but we keep the pty open.
        """
        with contextlib.suppress(OSError, termios.error):
            fcntl.ioctl(self._program_fd, termios.TIOCNXCL)
            # Set an unlikely speed, so that the next program's settings change something.
            # A pty ignores parity, and setting only that would fail.
            settings = termios.tcgetattr(self._program_fd)
            settings[tty.ISPEED] = settings[tty.OSPEED] = termios.B50
            termios.tcsetattr(self._program_fd, termios.TCSANOW, settings)
        self._end_line_editing()

    def _end_line_editing(self) -> None:
        """A terminal's echo would return our output as input, and its line editor hides what is unread."""
        with contextlib.suppress(termios.error):
            settings = termios.tcgetattr(self._program_fd)
            if settings[tty.LFLAG] & (termios.ECHO | termios.ICANON):
                settings[tty.LFLAG] &= ~(termios.ECHO | termios.ICANON)
                termios.tcsetattr(self._program_fd, termios.TCSANOW, settings)

    def write(self, data: bytes) -> int:
        if not self._unwatch:  # Then we cannot know whether the program has closed it.
            self._end_line_editing()
        return LinePort.write(self, data)

    def _on_input(self, data: bytes, now: float) -> None:
        self.send_queue.mark_line_free()
        if not self.intercept or (data := self.intercept(data, now)):
            self.deliver(data, now)

    def poll(self) -> None:
        if self.up and not self.paused:
            self._readable()

    def cut_off_senders(self) -> None:
        if self.up and (count := queued_bytes(self._fd, termios.FIONREAD)):
            termios.tcflush(self._fd, termios.TCIFLUSH)
            self.drop(Drop(Reason.PURGED, count=count, unit="bytes"))

    def _pause_changed(self) -> None:
        if self._fd >= 0:
            self._set_paused(self._pause_is_due)

    def backlog(self) -> int:
        """The bytes that the program has not read. The kernel shows at most 4,095, but may hold more."""
        is_readable(self._program_fd)  # Polling has the kernel hand on what was just written.
        return queued_bytes(self._program_fd, termios.FIONREAD)

    def _flow(self) -> Flow:
        return Flow.MOVING if self.backlog() and self._reads.was_read() else Flow.SILENT

    def purge(self) -> bool:
        shown = self.backlog()  # The send queue counts these as dropped.
        if (hidden := self._discard_unread() - shown) > 0:
            self.drop(Drop(Reason.UNREAD, count=hidden, unit="bytes"))
        self._reads.was_read()  # Forget the read that we have just made.
        return True

    def _discard_unread(self) -> int:
        """Discard all that the program has not read, and say how much that was."""
        count = 0
        with contextlib.suppress(OSError):
            while data := os.read(self._program_fd, 65536):
                count += len(data)
        with contextlib.suppress(termios.error):
            termios.tcflush(self._program_fd, termios.TCIFLUSH)
        return count
