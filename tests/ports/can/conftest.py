import contextlib

import pytest

import sgcan
from sgcan.wire.can.frame import Frame
from tests.ports.can.stand_ins.firmware import Firmware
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
    return lambda kind: keep(kind(tmp_path / "adapter" if issubclass(kind, Firmware) else monkeypatch))


@pytest.fixture
def bench(plug):
    """Gives a context in which a gateway runs with these CAN ports."""

    @contextlib.contextmanager
    def start(bus=None, **others):
        with contextlib.ExitStack() as stack:
            yield Bench(stack, ({"bus": bus} if bus else {}) | others)

    return start
