"""A device that talks, and a UART that samples its wire bit by bit, on a simulated clock."""

import bisect
import itertools
import math

from sgcan.wire.modbus import ascii, rtu
from tests.tester.learn.box import Uart


def scale(n):
    return b"ST,GS,+  12.%03dkg\r\n" % (345 + n % 3)


def gps(n):
    return (
        b"$GPGGA,1235%02d,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\r\n"
        b"$GPRMC,1235%02d,A,4807.038,N,01131.000,E,022.4,084.4,230394,003.1,W*6A\r\n"
    ) % (n % 60, n % 60)


def framed(n):
    return b"\x02+0012%02d kg\x03" % (n % 7)


def _exchange(n):
    unit = (3, 4, 17)[n % 3]
    return bytes([unit, 3, 0, 16, 0, 2]), bytes([unit, 3, 4, 0x12, n % 256, 0xFF, 0])


def modbus(n):
    return b"".join(map(rtu.add_crc, _exchange(n)))


def modbus_ascii(n):
    return b"".join(map(ascii.wrap, _exchange(n)))


def binary(n):
    return bytes([0xAA, 0x55, 9, n % 256, 0x80, 0x17, 0xC3, 0, 0xF1, 37 * n % 256, 0x9E, 0x0B])


class Wire:
    """`message(n)` goes out every `period` seconds, or back to back if it takes longer."""

    def __init__(self, uart, message, period=1.0, phase=0.3, has_parity=True, reports_errors=True):
        self.uart, self.message, self.has_parity, self.now = uart, message, has_parity, 0.0
        self._reports_errors = reports_errors and has_parity
        self._period = max(period, (len(message(0)) + 1) * uart.seconds)
        self._phase = phase * self._period

    def set(self, line_format):
        self.now += 0.003
        self._input = self._heard(Uart(*line_format), self.now)
        self._next = next(self._input)
        return True

    def _heard(self, receiver, since):
        for n in itertools.count(math.floor((since - self._phase) / self._period)):
            start, data = self._phase + n * self._period, self.message(n % 1000)
            late = bisect.bisect_left([start + at * self.uart.seconds for at in range(len(data))], since)
            start += late * self.uart.seconds
            for offset, byte, is_damaged in receiver.receive(data[late:], self.uart):
                yield start + offset, byte, is_damaged and self._reports_errors
            yield start + len(data[late:]) * self.uart.seconds, None, False

    def read(self):
        """As a USB adapter hands bytes over: every 16 ms."""
        self.now = min(max(self._next[0], self.now) + 0.016, self.now + 0.25)
        found = []
        while self._next[0] <= self.now:
            found.append(self._next)
            self._next = next(self._input)
        return bytes(byte for _, byte, _ in found if byte is not None), sum(each[2] for each in found)
