import asyncio

from sgcan import parse_profile
from sgcan.ports import base, factory
from sgcan.ports.network import base as network
from sgcan.ports.trace import Tracer
from tools.rig import client, profile


def test_outgoing_traffic_restarts_a_network_heartbeat(monkeypatch):
    now, beats = [0.0], []
    for module in (base, network):
        monkeypatch.setattr(module, "monotonic", lambda: now[0])

    async def main():
        text = profile(a=client("127.0.0.1:9") + ', heartbeat = { text = "x", interval_s = 30 }')
        port = factory.build("a", parse_profile(text).ports["a"], Tracer())
        port.send = lambda out: (beats.append(now[0]), port.wrote(out.data, 1))
        port._come_up()
        now[0] = 20
        port.wrote(b"data", 1)
        while len(beats) < 2:
            now[0] = port._heartbeat_timer.when
            port._heartbeat_timer.cancel()
            port._on_heartbeat_timer()

    asyncio.run(main())
    assert beats == [50, 80]
