"""SocketCAN to UDP and back. Runs inside tools/with-socketcan, and prints JSON."""

import json
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from sgcan.ports.mmsg import Datagrams
from sgcan.wire import kernel
from tools import rig
from tools.bench.throughput import packet

# It only receives or sends, and converts nothing. A line each way keeps it in step with us.
PYTHON_CAN = """
import sys, can
bus = can.Bus("vcan1", "socketcan", ignore_config=True)
print("ready", flush=True)
for order in sys.stdin:
    for n in range(50):
        if order[0] == "r":
            assert bus.recv().arbitration_id == n
        else:
            bus.send(can.Message(arbitration_id=n, data=n.to_bytes(8)))
    print(flush=True)
"""
RECORDS = packet(0)
FRAMES = kernel.to_kernel(RECORDS)


def node(link):
    sock = socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW)
    sock.bind((link,))
    return rig.End(sock)


def measure(folder, bursts):
    routes = 'net bus mode = "frames"'
    text = rig.profile(routes, net=rig.SERVER.replace("tcp", "udp"), bus=rig.socketcan("vcan0"))
    gateway = rig.Gateway(folder / "gateway.toml", text)
    plain = rig.Process([sys.executable, "-c", PYTHON_CAN], stdin=subprocess.PIPE, bufsize=0)
    host, ours, theirs = (
        rig.connect(gateway.port("net")["place"], socket.SOCK_DGRAM),
        node("vcan0"),
        node("vcan1"),
    )
    burst, orders = Datagrams(kernel.FRAME_SIZE, 50), [0]

    def order(word):
        plain.process.stdin.write(word)
        orders[0] += 1
        rig.wait_for(lambda: plain.log.count("\n") > orders[0])

    def sgcan_sends():
        host.send(RECORDS)
        ours.expect(FRAMES)

    def sgcan_receives():
        burst.send(ours.fd, FRAMES)
        host.expect(RECORDS)

    def python_can_sends():
        order(b"s\n")
        assert kernel.from_kernel(theirs.take(len(FRAMES))) == (RECORDS, [])

    def python_can_receives():
        burst.send(theirs.fd, FRAMES)
        order(b"r\n")

    found = {}
    for name, steps in (
        ("udp_to_can", (sgcan_sends, python_can_sends)),
        ("can_to_udp", (sgcan_receives, python_can_receives)),
    ):
        for count in (20, bursts):  # The emulator translates code on its first run.
            before = gateway.cpu_seconds(), plain.cpu_seconds()
            for step in steps * count:
                step()
        a, b = gateway.cpu_seconds() - before[0], plain.cpu_seconds() - before[1]
        each = 1e6 / 50 / bursts
        found[name] = {
            "sgcan_us": round(a * each, 1),
            "python_can_us": round(b * each, 1),
            "ratio": round(a / b, 3),
        }
    gateway.close()
    plain.close()
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        print(json.dumps(measure(Path(temporary), int(sys.argv[1]))))
