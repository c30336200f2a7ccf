"""Many fixed-size datagrams in one system call: recvmmsg(2) and sendmmsg(2), which Python lacks."""

import ctypes
import os
import socket

_libc = ctypes.CDLL(None, use_errno=True)
_DONTWAIT, _TRUNCATED, _OWN = int(socket.MSG_DONTWAIT), int(socket.MSG_TRUNC), int(socket.MSG_CONFIRM)


class _Iovec(ctypes.Structure):
    _fields_ = (("base", ctypes.c_void_p), ("length", ctypes.c_size_t))


class _Msghdr(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_void_p),
        ("name_length", ctypes.c_uint),
        ("iov", ctypes.c_void_p),
        ("iov_length", ctypes.c_size_t),
        ("control", ctypes.c_void_p),
        ("control_length", ctypes.c_size_t),
        ("flags", ctypes.c_int),
    )


class _Mmsghdr(ctypes.Structure):
    _fields_ = (("header", _Msghdr), ("length", ctypes.c_uint))


def _error() -> OSError:
    number = ctypes.get_errno()
    return OSError(number, os.strerror(number))


class DatagramBuffer:
    """Receives or sends up to `most` datagrams of `size` bytes with one system call."""

    def __init__(self, size: int, most: int) -> None:
        self._size, self.most = size, most
        self._room = (ctypes.c_char * (size * most))()
        self._vectors = (_Iovec * most)()
        self._headers = (_Mmsghdr * most)()
        for at, (header, vector) in enumerate(zip(self._headers, self._vectors, strict=True)):
            vector.base, vector.length = ctypes.addressof(self._room) + at * size, size
            header.header.iov, header.header.iov_length = ctypes.addressof(vector), 1
        self._bytes = memoryview(self._room).cast("B")
        words = memoryview(self._headers).cast("B").cast("i")
        self._flags = words[_Msghdr.flags.offset // 4 :: ctypes.sizeof(_Mmsghdr) // 4]

    def receive(self, fd: int) -> tuple[bytes, bytes, int]:
        """Read the waiting datagrams.

        Returns those from other senders, joined; SocketCAN's echoes of our own, joined; and how many were
        left out for being too long.
        """
        count = _libc.recvmmsg(fd, self._headers, self.most, _DONTWAIT, None)
        if count < 0:
            raise _error()
        size, data = self._size, self._bytes[: count * self._size].tobytes()
        if not count or max(self._flags[:count]) < _TRUNCATED:
            return data, b"", 0
        others: list[bytes] = []
        own: list[bytes] = []
        for n, flags in enumerate(self._flags[:count]):
            if not flags & _TRUNCATED:
                (own if flags & _OWN else others).append(data[n * size : (n + 1) * size])
        return b"".join(others), b"".join(own), count - len(others) - len(own)

    def send(self, fd: int, data: bytes) -> int:
        """Send joined datagrams, and return how many went. Raises OSError only if none did."""
        self._bytes[: len(data)] = data
        count: int = _libc.sendmmsg(fd, self._headers, len(data) // self._size, _DONTWAIT)
        if count < 0:
            raise _error()
        return count
