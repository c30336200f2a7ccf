"""The soak's bus and slave: what lies between and behind the two gateways, with its faults."""

import contextlib
import hashlib
import os
import random
import select
import struct
import threading
import time
from collections import Counter

from sgcan.wire.modbus import rtu
from tools.rig import Device

STALE_S = 1.5  # Ports keep nothing beyond 0.3 s, and every outage is longer than this.
OUTAGE_S = (2.0, 3.0)


def pattern(seed, length):
    return hashlib.shake_128(seed).digest(length)


def clock_ms():
    return int(time.monotonic() * 1000) & 0xFFFFFFFF


def is_stale(stamp):
    return (clock_ms() - stamp) % 2**32 > STALE_S * 1000


class Field(threading.Thread):
    """Two slcan adapters on one bus, and a slave's serial line. Only this thread touches them."""

    def __init__(self, folder, seed, tally: Counter):
        super().__init__(daemon=True)
        self.near, self.far, self.line = (Device(folder / name) for name in ("near", "far", "line"))
        self._devices = (self.near, self.far, self.line)
        self._chance, self._tally = random.Random(seed), tally
        self._input = dict.fromkeys(self._devices, b"")
        self._segments = {self.near: [], self.far: []}
        self._line_heard = 0.0
        self._replug = None
        self._next_outage = time.monotonic() + 3
        self.faults, self.running = True, True

    @property
    def all_plugged_in(self):
        return self._replug is None

    def run(self):
        while self.running:
            self._outages()
            plugged = {device.fd: device for device in self._devices if device.handle}
            for fd in select.select(plugged, [], [], 0.01)[0]:
                device = plugged[fd]
                self._input[device] += os.read(fd, 65536)
                self._slave() if device is self.line else self._bus(device)
            if self._input[self.line] and time.monotonic() - self._line_heard > 0.1:
                self._tally["wrong values"] += 1  # The gateway wrote what is no request of ours.
                self._input[self.line] = b""

    def _outages(self):
        now = time.monotonic()
        if self._replug and now > self._replug[0]:
            self._replug[1].plug()
            self._replug, self._next_outage = None, now + self._chance.uniform(5, 30)
        elif self.faults and not self._replug and now > self._next_outage:
            device = self._devices[self._tally["unplugged"] % 3]
            device.unplug()
            self._input[device], self._replug = b"", (now + self._chance.uniform(*OUTAGE_S), device)
            self._segments[device] = []
            self._tally["unplugged"] += 1

    @staticmethod
    def _write(device, data):
        if device.handle:
            os.set_blocking(device.fd, False)
            with contextlib.suppress(BlockingIOError):  # Nobody has opened it yet.
                os.write(device.fd, data)

    def _bus(self, source):
        *lines, self._input[source] = self._input[source].split(b"\r")
        passed = []
        for line in lines:
            if line[:1] == b"T" or line[5:7] == b"00":  # The frame source's, or a message in one frame.
                passed.append(line)
            elif line[:1] == b"t":
                kind = int(line[5:7], 16) & 0xE0
                self._segments[source] = [line] if kind == 0x80 else [*self._segments[source], line]
                if kind == 0xC0:
                    passed += self._damaged(self._segments[source])
                    self._segments[source] = []
        self._write(self.far if source is self.near else self.near, b"".join(line + b"\r" for line in passed))

    def _damaged(self, segments):
        if not self.faults or len(segments) < 2 or self._chance.random() > 0.02:
            return segments
        at, fault = (
            self._chance.randrange(len(segments) - 1),
            self._chance.choice(["dropped", "doubled", "swapped"]),
        )
        self._tally[f"segments {fault}"] += 1
        first, second = segments[at : at + 2]
        options = {
            "dropped": [[first], [second]],
            "doubled": [[first, first, second], [first, second, second]],
        }
        segments[at : at + 2] = self._chance.choice(options.get(fault, [[second, first]]))
        return segments

    def _slave(self):
        self._line_heard = time.monotonic()
        while len(data := self._input[self.line]) >= 8 and len(data) >= (
            length := rtu.request_length(data) or len(data)
        ):
            frame, self._input[self.line] = data[:length], data[length:]
            reply = self._answer(frame[:-2]) if rtu.is_frame(frame) else None
            if reply is None:
                self._tally["wrong values"] += 1
            else:
                self._write(self.line, self._noisy(rtu.add_crc(reply)))

    def _answer(self, request):
        if request[:2] == b"\1\3":
            return request[:2] + bytes([2 * request[5]]) + pattern(request, 2 * request[5])
        if request[:2] != b"\1\x10" or request[11:] != pattern(request[:11], len(request) - 11):
            return None
        self._tally["stale"] += is_stale(struct.unpack_from(">I", request, 7)[0])
        return request[:6]

    def _noisy(self, frame):
        if not self.faults or self._chance.random() > 0.01:
            return frame
        self._tally["line noise"] += 1
        at, noise = self._chance.randrange(len(frame)), self._chance.randbytes(self._chance.randint(1, 40))
        flipped = frame[:at] + bytes([frame[at] ^ 1 << at % 8]) + frame[at + 1 :]
        return self._chance.choice([b"\xff" + frame, frame + b"\0", flipped, noise, frame[: at + 1]])
