"""The soak's clients. Each runs in a thread until `stop` is set, and checks what it gets."""

import contextlib
import itertools
import socket
import struct
import sys
import zlib

from sgcan.wire.modbus import mbap, rtu
from tools.rig import connect
from tools.soak.field import clock_ms, is_stale, pattern

_numbers = itertools.count()


def _transaction(chance, read_only=False):
    """A sequence number, a request, and the right reply."""
    number = next(_numbers)
    # Neighbours differ in size, since RTU cannot tell a very late reply from one of the same shape.
    count = 4 + number % 120
    head = struct.pack(">BBHH", 1, 3 if read_only or chance.random() < 0.5 else 16, number & 0xFFFF, count)
    if head[1] == 3:
        return number, head, head[:2] + bytes([2 * count]) + pattern(head, 2 * count)
    start = head + struct.pack(">BI", 2 * count, clock_ms())
    return number, start + pattern(start, 2 * count - 4), head


def plc_transaction(line, chance, tally):
    """An RTU master, which waits longer than the gateway can take, and must hear nothing but its replies."""
    _, request, wanted = _transaction(chance)
    line.send(rtu.add_crc(request))
    tally["PLC requests"] += 1
    try:
        heard = line.take(len(wanted) + 2, timeout=1)
    except TimeoutError:
        tally["PLC timeouts"] += 1
    else:
        if not (right := heard == rtu.add_crc(wanted)):
            print(f"the PLC asked {request[:6].hex(' ')}, and got {heard.hex(' ')}", file=sys.stderr)
        tally["transactions verified" if right else "wrong values"] += 1
        tally["of those, the PLC's"] += right


def plc(line, chance, tally, stop):
    while not stop.wait(0.005):
        plc_transaction(line, chance, tally)


def master(address, chance, tally, stop, read_only=False):
    far_side = connect(address)
    while not stop.is_set():
        number, request, wanted = _transaction(chance, read_only)
        far_side.send(mbap.wrap(number & 0xFFFF, request))
        tally["requests"] += 1
        if chance.random() < 0.002:
            far_side.close()
            tally["clients killed"] += 1
            far_side = connect(address)
            continue
        transaction, _, length = struct.unpack(">HHH", far_side.take(6))
        reply = far_side.take(length)
        if transaction == number & 0xFFFF and reply == wanted:
            tally["transactions verified"] += 1
        elif (
            transaction == number & 0xFFFF
            and reply[:2] == bytes([1, request[1] | 0x80])
            and reply[2] in (10, 11)
        ):
            tally["answered 0A or 0B"] += 1
            stop.wait(0.02)
        else:
            tally["wrong values"] += 1
    far_side.close()


def frame_source(far_side, tally, stop):
    while not stop.wait(0.005):
        body = struct.pack(">II", tally["frames sent"], clock_ms())
        far_side.send(b"\x88" + body + struct.pack(">I", zlib.crc32(body)))
        tally["frames sent"] += 1


def frame_sink(far_side, tally, stop):
    last = -1
    while not stop.is_set():
        with contextlib.suppress(TimeoutError):
            record = far_side.some(1, timeout=0.2)
            record += far_side.take(12)
            number, stamp, check = struct.unpack(">III", record[1:])
            right = check == zlib.crc32(record[1:9]) and number > last
            tally["frames verified" if right else "wrong values"] += 1
            tally["stale"] += right and is_stale(stamp)
            last = number


def bad_client(address, chance, tally, stop):
    """Connects with a tiny receive buffer, reads nothing, and then resets the connection."""
    host, _, port = address.rpartition(":")
    while not stop.is_set():
        with socket.socket() as sock:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            sock.connect((host, int(port)))
            stop.wait(chance.uniform(0.5, 20))
        tally["clients stalled"] += 1
