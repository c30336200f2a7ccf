import socket

import pytest

from sgcan.wire.modbus import mbap, rtu
from tools.rig import FarSide, free_port, in_background, profile, pty


@pytest.fixture
def cable(run, tmp_path):
    """Two serial ports that are joined."""
    ends = tmp_path / "a", tmp_path / "b"
    run(profile('a b mode = "raw"', a=pty(ends[0]), b=pty(ends[1])))
    return ends


@pytest.fixture
def served(slave):
    """Starts `sgcan slave` on Modbus TCP, and gives its target."""

    def start(*options):
        slave(target := f"tcp://127.0.0.1:{free_port()}", *options)
        return target

    return start


@pytest.fixture
def scripted(keep, device):
    """A slave that answers each message with `answer(message)`, or not if that is None. Gives its target.

    On a line, the answer is the bytes themselves, with whatever CRC.
    """

    def on_tcp(server, answer):
        while True:
            master, rest = keep(FarSide(server.accept()[0])), b""
            while data := master.some():
                requests, rest = mbap.unwrap(rest + data)
                for transaction, message in requests:
                    if reply := answer(message):
                        master.send(mbap.wrap(transaction, reply))

    def on_line(line, answer):
        frame = b""
        while data := line.some():
            if rtu.is_frame(frame := frame + data):
                line.send(answer(frame[:-2]) or b"")
                frame = b""

    def start(answer, line=False):
        if line:
            in_background(on_line, far_side := device(), answer)
            return far_side.path
        in_background(on_tcp, server := keep(socket.create_server(("127.0.0.1", 0))), answer)
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"

    return start
