"""Against the kernel's own J1939 stack, and can-utils."""

import socket
import struct
import subprocess

from pymodbus.client import ModbusTcpClient

from sgcan.profile import values
from tools.rig import SERVER, Process, profile, socketcan, wait_for

US, NO_NAME, NO_PGN = 0xF9, socket.J1939_NO_NAME, socket.J1939_NO_PGN
READ = """read = [
  { address = 0, signal = "Faults.Count" },
  { address = 1, signal = "Faults.SPN16", type = "uint32" },
  { address = 10, can_id = 0x18FEE300, j1939 = true, source = 0, length = 250, request_ms = 1000 },
  { address = 200, can_id = 0x18EF0000, j1939 = true, source = 0x80, destination = 0x90, length = 40 },
]"""


def kernel_node(keep, address):
    sock = keep(socket.socket(socket.AF_CAN, socket.SOCK_DGRAM, socket.CAN_J1939))
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    sock.bind(("vcan0", NO_NAME, NO_PGN, address))
    sock.settimeout(60)
    return sock


def test_transfers_requests_and_the_address(run, keep, tmp_path):
    engine = kernel_node(keep, 0)
    route = f'lan bus mode = "registers", stale_ms = 600000, j1939_address = {US}, {READ}'
    gateway = run(profile(route, lan=SERVER, bus=socketcan("vcan0")))
    host, port = values.address(gateway.port("lan")["place"])
    client = keep(ModbusTcpClient(host, port=port, timeout=60))

    def registers(first, count):
        return client.read_holding_registers(first, count=count).registers

    claim, sender = engine.recvfrom(100)
    assert (len(claim), sender[2:]) == (8, (60928, US))
    request, sender = engine.recvfrom(100)
    assert (request, sender[2:]) == (bytes.fromhex("E3FE00"), (59904, US))
    longest = bytes(n % 251 for n in range(1785))
    engine.sendto(longest, ("vcan0", NO_NAME, 65251, US))  # By RTS, and our CTS.
    assert wait_for(lambda: registers(10, 125)) == list(struct.unpack(">125H", longest[:250]))

    faults = b"\x10\xff" + b"".join(bytes((n, 1, 3, 1)) for n in range(1, 18))
    engine.sendto(faults, ("vcan0", NO_NAME, 65226, socket.J1939_NO_ADDR))  # By BAM.
    assert wait_for(lambda: registers(0, 3)) == [17, 0, 0x110]

    receiver = kernel_node(keep, 0x90)  # sgcan only overhears this one.
    subprocess.run(["testj1939", "-s100", "vcan0:0x80", ":0x90,0xEF00"], check=True)
    assert len(received := receiver.recv(200)) == 100
    assert wait_for(lambda: registers(200, 20)) == list(struct.unpack(">20H", received[:40]))
    assert "broken-transfer" not in gateway.route("lan-bus")["drops"]

    def contender(name):
        """j1939acd asks who has which address, and then claims ours if its NAME is lower."""
        cache = tmp_path / name
        return keep(
            Process(["j1939acd", "-a", US, "-r", f"{US}-{US + 1}", "-c", cache, name, "vcan0"], ready=None)
        )

    contender("8000000000000001")
    wait_for(lambda: engine.recvfrom(100)[1][2:] == (60928, US + 1))
    assert gateway.route("lan-bus")["j1939"]["state"] == "claimed"
    contender("0000000000000001")
    wait_for(lambda: gateway.route("lan-bus")["j1939"]["state"] == "lost")
    assert "ERROR route lan-bus: the node with NAME 0x0000000000000001 has won" in gateway.log
