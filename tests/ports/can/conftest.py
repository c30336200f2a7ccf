import contextlib
import itertools

import pytest

import sgcan
from sgcan.ports.can.adapters import base, numbering, pcan, slcan
from sgcan.wire.can.frame import Frame
from tests.ports.can.stand_ins.firmware import Firmware, Mute
from tools import rig


class Bench:
    """A gateway in this process, where the stand-ins are, with a TCP client for each CAN port."""

    def __init__(self, stack, buses):
        servers = {f"{name}_lan": rig.SERVER for name in buses}
        routes = [f'{name}_lan {name} mode = "frames", pack_ms = 1' for name in buses]
        self.gateway = stack.enter_context(
            sgcan.Gateway(sgcan.parse_profile(rig.profile(routes, **buses, **servers)))
        )
        self.clients = {}
        for name in buses:
            self.clients[name] = stack.enter_context(
                contextlib.closing(rig.connect(self.port(f"{name}_lan")["place"]))
            )
            rig.wait_for(lambda: self.port(f"{name}_lan")["clients"])  # noqa: B023
        self.client = self.clients.get("bus")

    def port(self, name="bus"):
        return self.gateway.status()["ports"][name]

    def wait(self, name="bus", **wanted):
        with contextlib.suppress(TimeoutError):
            return rig.wait_for(lambda: (port := self.port(name)) | wanted == port and port)
        assert (port := self.port(name)) | wanted == port

    def send(self, adapter, *frames, name="bus"):
        """Check that these reach the bus."""
        self.clients[name].send(rig.records(*frames))
        assert [str(adapter.on_bus.get(timeout=rig.PATIENCE)) for _ in frames] == list(frames)

    def receive(self, adapter, *frames, name="bus"):
        """Check that these come from the bus."""
        rig.wait_for(lambda: adapter.started)
        for frame in frames:
            adapter.hear(Frame.parse(frame))
        assert self.clients[name].frames(len(frames)) == list(frames)


@pytest.fixture
def plug(tmp_path, monkeypatch, keep):
    """Makes a stand-in of the class given."""
    monkeypatch.setattr(numbering, "_first_seen", {})
    paths = (tmp_path / f"adapter{number}" for number in itertools.count())

    def make(kind):
        if kind is Mute:  # It never answers, so each opening would wait out the whole time for booting.
            monkeypatch.setattr(slcan, "_BOOT_S", 0.1)
        return keep(kind(next(paths) if issubclass(kind, Firmware) else monkeypatch))

    return make


@pytest.fixture
def bench(plug, monkeypatch):
    """Gives a context in which a gateway runs with these CAN ports. They close and reopen without delay."""
    monkeypatch.setattr(base, "WAKE_S", 0.02)
    for kind in (base.Adapter, pcan.PcanAdapter, slcan.SlcanAdapter):
        monkeypatch.setattr(kind, "retry_s", 0.05)

    @contextlib.contextmanager
    def start(bus=None, **others):
        with contextlib.ExitStack() as stack:
            yield Bench(stack, ({"bus": bus} if bus else {}) | others)

    return start
