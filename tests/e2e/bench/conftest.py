import contextlib
import select
import socket
import threading

import pytest

from sgcan.wire.modbus import mbap, rtu
from tools.rig import FarSide, free_port, profile, pty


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

    over, threads = threading.Event(), []

    def is_readable(handle):
        """Waits for that. False once the test is over, so that no thread is left to read the next one's."""
        while not over.is_set():
            if select.select([handle], [], [], 0.02)[0]:
                return True
        return False

    def on_tcp(server, answer):
        while is_readable(server):
            with contextlib.closing(FarSide(server.accept()[0])) as master, contextlib.suppress(OSError):
                rest = b""
                while is_readable(master.fd) and (data := master.some()):
                    requests, rest = mbap.unwrap(rest + data)
                    for transaction, message in requests:
                        if reply := answer(message):
                            master.send(mbap.wrap(transaction, reply))

    def on_line(line, answer):
        frame = b""
        while is_readable(line.fd):
            if rtu.is_frame(frame := frame + line.some()):
                line.send(answer(frame[:-2]) or b"")
                frame = b""

    def start(answer, line=False):
        far_side = device() if line else keep(socket.create_server(("127.0.0.1", 0)))
        threads.append(threading.Thread(target=on_line if line else on_tcp, args=(far_side, answer)))
        threads[-1].start()
        return far_side.path if line else f"tcp://127.0.0.1:{far_side.getsockname()[1]}"

    yield start
    over.set()
    for thread in threads:
        thread.join()
