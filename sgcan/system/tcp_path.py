"""Asks the kernel whether a TCP connection's output moves, waits for room at the peer, or gets no answer."""

import contextlib
import socket
import struct
from typing import NamedTuple

from sgcan.system import sockets
from sgcan.system.flow import Flow, reading_time

_TCP_RTO_MAX_MS = 44  # Since Linux 6.15. Before that, window probes grow to two minutes apart.
_PROBE_EVERY_MS = 8000
_UNANSWERED = 3  # Probes or retransmits. Fewer prove nothing, since a peer answers at most two a second.
_RECEIVE_BUFFER = 128 << 10  # Linux's default. It may take that much more than its window shows.
_INFO = struct.Struct("2xBB12xI4xI16xI8xI60xQ16xI80xI")  # Parts of struct tcp_info.


class _Info(NamedTuple):
    retransmits: int
    probes: int  # Window probes since the last answer.
    segment_size: int
    segments_in_flight: int
    ms_since_sending: int
    ms_since_answer: int
    acknowledged: int  # Bytes.
    unsent: int
    window: int


class TcpPath:
    """The network path to a socket's peer. Call `flow` about once a second while output waits."""

    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock
        self._timeout_is_on = True
        self._was_full = self._has_read = False
        info = self._read()
        self._last, self._largest_window = info.acknowledged, info.window
        self._start = self._last + sockets.unacknowledged(sock)
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, _TCP_RTO_MAX_MS, _PROBE_EVERY_MS)

    def _read(self) -> _Info:
        raw = self._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _INFO.size)
        info = _Info(*_INFO.unpack(raw.ljust(_INFO.size, b"\0")))
        if len(raw) < _INFO.size and info.segments_in_flight:  # Before Linux 5.4, tcp_info has no window.
            return info._replace(window=info.segment_size)
        return info

    @property
    def acknowledged(self) -> int:
        """How many bytes the peer's TCP has acknowledged, of those written since this object was made."""
        return max(self._read().acknowledged - self._start, 0)

    @property
    def longest_pause(self) -> float:
        """How long a slow reader may keep its window closed, since TCP reopens it in large steps."""
        return reading_time(self._largest_window)

    @property
    def has_read(self) -> bool:
        """Whether the peer's program is known to have read anything. Until then, its buffer took it all."""
        self.check_no_room()
        return self._has_read

    def check_no_room(self) -> bool:
        """Whether the peer answers but has no room for our output. TCP_USER_TIMEOUT is off meanwhile."""
        return self._check_no_room(self._read())

    def _check_no_room(self, info: _Info) -> bool:
        self._largest_window = max(self._largest_window, info.window)
        # Linux waits for room for a whole segment, so a window need not be zero to be full.
        full = bool(info.unsent or info.segments_in_flight) and info.window < info.segment_size
        offered = info.acknowledged - self._start + info.window
        has_reopened = self._was_full and info.window > max(info.segment_size, self._largest_window // 4)
        self._has_read |= has_reopened or offered > 2 * self._largest_window + _RECEIVE_BUFFER
        self._was_full |= full and not info.segments_in_flight
        unanswered = info.probes >= _UNANSWERED or (
            info.retransmits >= _UNANSWERED and info.ms_since_answer > info.ms_since_sending
        )
        self._set_timeout(not full or unanswered)
        return full and not unanswered

    def flow(self) -> Flow:
        """What the output has done since the last call."""
        info = self._read()
        no_room = self._check_no_room(info)
        moved, self._last = info.acknowledged > self._last, info.acknowledged
        return Flow.MOVING if moved else Flow.NO_ROOM if no_room else Flow.SILENT

    def _set_timeout(self, on: bool) -> None:
        """Turn TCP_USER_TIMEOUT on or off. It would also close a peer that answers but has no room."""
        if on != self._timeout_is_on:
            self._timeout_is_on = on
            timeout = sockets.DEAD_PEER_MS if on else 0
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, timeout)
