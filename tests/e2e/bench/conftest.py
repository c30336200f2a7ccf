import contextlib
import select
import socket
import threading

import pytest

from sgcan.wire.modbus import mbap
from tests.e2e.bench.simulated_site import SimulatedSite
from tools.rig import FarSide, free_port, profile, pty


@pytest.fixture
def site(monkeypatch, capfd, caplog, device):
    with contextlib.closing(SimulatedSite(monkeypatch, capfd, device)) as simulated:
        yield simulated
    assert not [record for record in caplog.get_records("call") if record.exc_info]


@pytest.fixture
def site_cable(site, tmp_path):
    """Like `cable`, on the simulated site."""
    ends = tmp_path / "a", tmp_path / "b"
    site.gateway(profile('a b mode = "raw"', a=pty(ends[0]), b=pty(ends[1])))
    return ends


@pytest.fixture
def cable(run, tmp_path):
    """Two serial ports that are joined."""
    ends = tmp_path / "a", tmp_path / "b"
    fast = ", baudrate = 4000000"
    run(profile('a b mode = "raw"', a=pty(ends[0]) + fast, b=pty(ends[1]) + fast))
    return ends


@pytest.fixture
def served(slave):
    """Starts `sgcan slave` on Modbus TCP, and gives its target."""

    def start(*options):
        slave(target := f"tcp://127.0.0.1:{free_port()}", *options)
        return target

    return start


@pytest.fixture
def scripted(keep):
    """A Modbus TCP slave that answers each request with `answer(request)`, if not None. Gives its target."""
    over, threads = threading.Event(), []

    def is_readable(handle):
        """Waits for that. False once the test is over, so that no thread is left to read the next one's."""
        while not over.is_set():
            if select.select([handle], [], [], 0.02)[0]:
                return True
        return False

    def serve(server, answer):
        while is_readable(server):
            with contextlib.closing(FarSide(server.accept()[0])) as master, contextlib.suppress(OSError):
                rest = b""
                while is_readable(master.fd) and (data := master.some()):
                    requests, rest = mbap.unwrap(rest + data)
                    for transaction, message in requests:
                        if reply := answer(message):
                            master.send(mbap.wrap(transaction, reply))

    def start(answer):
        server = keep(socket.create_server(("127.0.0.1", 0)))
        threads.append(threading.Thread(target=serve, args=(server, answer)))
        threads[-1].start()
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"

    yield start
    over.set()
    for thread in threads:
        thread.join()
