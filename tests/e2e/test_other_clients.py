"""Clients that we did not write, and our plug-in under python-can's tools."""

import asyncio
import socket
import sys

import can
import cantools
import pytest
from caneth import WaveShareCANClient

from tools.rig import SERVER, VIRTUAL, FarSide, Process, profile, records, wait_for

ROUTES = ['theirs bus mode = "frames"', 'ours bus mode = "frames"']


@pytest.fixture
def site(run):
    def start(theirs=SERVER):
        gateway = run(profile(ROUTES, theirs=theirs, ours=SERVER, bus=VIRTUAL))
        return gateway, gateway.client("ours"), gateway.port("theirs")["place"]

    return start


def test_caneth(site):
    _, node, address = site()

    async def talk():
        host, port = address.split(":")
        client = WaveShareCANClient(host, int(port))
        await client.start()
        await client.wait_connected(20)
        arrival = asyncio.create_task(client.wait_for(0x678, timeout=20))
        await client.send(0x12345678, b"\x12\x34", extended=True)
        assert await asyncio.to_thread(node.frames, 1) == ["12345678#1234"]
        node.send(records("678#1234567800"))
        frame = await arrival
        await client.close()
        return bytes(frame.data)

    assert asyncio.run(talk()) == bytes.fromhex("1234567800")


@pytest.mark.parametrize("kind", ["waveshare", "tcp", "udp"])
def test_python_can_backends(site, kind):
    _, node, address = site(SERVER.replace("tcp", "udp") if kind == "udp" else SERVER)
    host, port = address.split(":")
    if kind == "waveshare":
        bus = can.Bus(interface="waveshare", channel=None, host=host, port=int(port), ignore_config=True)
    else:
        bus = can.Bus(interface="canet", channel=f"{kind}://{address}", ignore_config=True)
    with bus:
        for number in range(100):
            bus.send(can.Message(arbitration_id=number, data=b"\xaa", is_extended_id=False))
        assert node.frames(100) == [f"{number:03X}#AA" for number in range(100)]
        node.send(records("12345678#0102", "123#R"))
        first, second = bus.recv(20), bus.recv(20)
    assert (first.arbitration_id, first.is_extended_id, first.data) == (0x12345678, True, b"\1\2")
    assert (second.arbitration_id, second.is_remote_frame) == (0x123, True)


def test_can_logger_and_cantools(site, keep, tmp_path):
    gateway, node, address = site()
    command = [sys.executable, "-u", "-m", "can.logger", "-i", "canet", "-c", f"tcp://{address}"]
    logger = keep(Process(command, ready="Connected"))
    wait_for(lambda: gateway.port("theirs")["clients"])
    node.send(records("064#3412"))
    wait_for(lambda: "34 12" in logger.log)
    database = cantools.database.load_string(
        'BO_ 100 Engine: 2 X\n SG_ Speed : 0|16@1+ (1,0) [0|0] "" X\n', "dbc"
    )
    with can.Bus(interface="canet", channel=f"tcp://{address}", ignore_config=True) as bus:
        data = database.encode_message("Engine", {"Speed": 0x1234})
        bus.send(can.Message(arbitration_id=100, data=data, is_extended_id=False))
        assert node.frames(1) == ["064#3412"]


def test_the_plug_in_guesses_nothing(keep):
    server = keep(socket.create_server(("127.0.0.1", 0)))
    with can.Bus(
        interface="canet", channel=f"tcp://127.0.0.1:{server.getsockname()[1]}", ignore_config=True
    ) as bus:
        box = keep(FarSide(server.accept()[0]))
        box.send(records("001#01")[:5])
        assert bus.recv(0.01) is None
        box.send(records("001#01")[5:] + b"\xff" * 13 + records("002#02"))
        assert bus.recv(20).arbitration_id == 1
        with pytest.raises(can.CanOperationError, match="malformed"):
            bus.recv(20)
        with pytest.raises(can.CanOperationError, match="classic"):
            bus.send(can.Message(is_fd=True, data=bytes(12)))
    with pytest.raises(can.CanInitializationError, match="tcp://host:port"):
        can.Bus(interface="canet", channel="nonsense", ignore_config=True)


def test_a_remote_gateway_is_a_can_port(site, run):
    remote, node, address = site()
    bus = f'type = "can", interface = "canet", channel = "tcp://{address}"'
    gateway = run(profile('lan bus mode = "frames"', lan=SERVER, bus=bus))
    client = gateway.client("lan")
    client.send(records("001#01"))
    assert node.frames(1) == ["001#01"]
    node.send(records("002#02") * 500)
    assert client.frames(500) == ["002#02"] * 500
    remote.close()
    gateway.wait_up("bus", False)
