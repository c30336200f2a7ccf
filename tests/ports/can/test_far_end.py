"""Backends that reach their bus over TCP: a far end that goes away, and frames that they cannot carry."""

import socket
import struct
import threading
from pathlib import Path
from types import SimpleNamespace

import can
import pytest
from can.interfaces import BACKENDS
from can.interfaces.neousys import neousys

from sgcan.ports.can.adapters import base, socketcand
from tools import rig
from tools.rig import PATIENCE, adapter, records, wait_for

# The keys of each, and the frame 123#AA as it receives it.
BACKENDS_ON_TCP = {
    "socketcand": ('"can0", options = {{ host = "127.0.0.1", port = {} }}', b"< frame 123 1.0 AA >"),
    "serial": ('"socket://127.0.0.1:{}"', bytes.fromhex("AA 00000000 01 23010000 AA BB")),
    "slcan": ('"socket://127.0.0.1:{}", options = {{ sleep_after_open = 0 }}', b"t1231AA\r"),
    "canet": ('"tcp://127.0.0.1:{}"', records("123#AA")),
    "waveshare": ('"127.0.0.1:{}"', records("123#AA")),
}


class Server:
    def __init__(self, backend):
        self.backend, self.port, self.peer = backend, 0, None
        self.listen()
        channel, self.frame = BACKENDS_ON_TCP[backend]
        self.keys = f'type = "can", interface = "{backend}", channel = {channel.format(self.port)}'

    def listen(self):
        self.listener = socket.create_server(("127.0.0.1", self.port))
        self.listener.settimeout(PATIENCE)
        self.port = self.listener.getsockname()[1]
        self._accepted = threading.Event()
        rig.in_background(self._accept)

    def _accept(self):
        self.peer = self.listener.accept()[0]
        self.peer.settimeout(PATIENCE)
        if self.backend == "socketcand":
            self.peer.sendall(b"< hi >")
            for command in (b"< open can0 >", b"< rawmode >"):
                self.expect(command)
                self.peer.sendall(b"< ok >")
        self._accepted.set()

    def expect(self, data):
        assert self.peer.makefile("rb").read(len(data)) == data

    def send(self, data):
        assert self._accepted.wait(PATIENCE)
        self.peer.sendall(data)

    def close(self, reset=False):
        self.listener.close()
        if self.peer:
            self.peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))
            self.peer.close()
        self.peer = None


@pytest.fixture(autouse=True)
def _no_pause_after_closing(monkeypatch):
    monkeypatch.setattr("serial.urlhandler.protocol_socket.time", SimpleNamespace(sleep=lambda _: None))


@pytest.mark.parametrize("backend", BACKENDS_ON_TCP)
def test_the_port_goes_down_and_comes_back(keep, bench, backend):
    server = keep(Server(backend))
    with bench(server.keys) as site:
        for outages, reset in enumerate((False, True), 1):
            server.send(server.frame)
            assert site.client.frames(1) == ["123#AA"]
            server.send(server.frame[:5])
            server.close(reset)
            site.wait(up=False, outages=outages)
            wait_for(
                lambda: "refused" in site.port()["error"], timeout=5
            )  # And does not spin for 10 s first.
            server.listen()
            site.wait(up=True)
        server.send(server.frame)
        assert site.client.frames(1) == ["123#AA"]


@pytest.mark.parametrize("backend", ["socketcand", "serial"])
def test_a_far_end_that_vanishes_is_probed(keep, bench, backend):
    server = keep(Server(backend))
    with bench(server.keys):
        server.send(b"")
        ours = f":{server.peer.getpeername()[1]:04X}"
        rows = lambda: map(str.split, Path("/proc/net/tcp").read_text().splitlines())  # noqa: E731
        wait_for(lambda: any(row[1].endswith(ours) and row[5].startswith("02") for row in rows()))


def test_a_socketcand_server_that_says_nothing(monkeypatch, keep, bench):
    monkeypatch.setattr(socketcand, "_ANSWER_S", 0.05)
    port = keep(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    with bench(
        adapter("socketcand", "can0") + f', options = {{ host = "127.0.0.1", port = {port} }}'
    ) as site:
        wait_for(lambda: "says nothing" in site.port()["error"])


def test_a_damaged_socketcand_message_costs_only_itself(keep, bench):
    server = keep(Server("socketcand"))
    with bench(server.keys) as site:
        server.send(b"< frame 001 1.0 01 >< frame 002 1.0 0 >< \xff >< frame 00000003 1.0  >< fra")
        assert site.client.frames(2) == ["001#01", "00000003#"]
        server.send(b"me 004 1.0 0405 >")
        assert site.client.frames(1) == ["004#0405"]
        site.wait(received=3, drops={"bad-frame": 2}, outages=0)


@pytest.mark.parametrize(
    ("backend", "sent"),
    [
        ("socketcand", b"< send 00000003 1 aa >"),
        ("serial", bytes.fromhex("AA 00000000 01 03000080 AA BB")),
    ],
)
def test_a_remote_frame_is_dropped_and_counted(keep, bench, backend, sent):
    server = keep(Server(backend))
    with bench(server.keys) as site:
        server.send(b"")
        site.client.send(records("001#R", "002#R2", "00000003#AA"))
        server.expect(sent)
        site.wait(sent=1, drops={"remote-frame": 2}, outages=0)


def test_neousys_sends_only_standard_data_frames(monkeypatch, bench):
    sent = []

    class Library:
        def __getattr__(self, name):
            return lambda *_: 1

        def CAN_Send(self, channel, message, size):
            sent.append(message._obj.id)
            return 1

    monkeypatch.setattr(neousys, "NEOUSYS_CANLIB", Library())
    with bench(adapter("neousys", 0)) as site:
        site.client.send(records("001#R", "00000002#AA", "003#AA"))
        site.wait(sent=1, drops={"remote-frame": 1, "send-failed": 1})
    assert sent == [3]


def test_the_tables_have_each_backend_that_never_looks_at_a_flag():
    def blind_to(flag):
        folder = Path(can.interfaces.__file__).parent
        names = {key: module.split(".")[2] for key, (module, _) in BACKENDS.items() if module[:4] == "can."}
        return {
            backend
            for backend, name in names.items()
            if not any(
                flag in file.read_text()
                for file in [*folder.glob(f"{name}.py"), *folder.glob(f"{name}/*.py")]
            )
        } - {"virtual"}  # It copies the whole message.

    assert blind_to(".is_remote_frame") == base.NO_REMOTE_FRAMES - {"serial"}
    assert blind_to(".is_extended_id") == base.NO_EXTENDED_IDS
