"""The search's steps on the real clock, through a pty and an slcan adapter that are wired to the box."""

import asyncio

import pytest

from sgcan.tester.learn.devices import bus
from sgcan.tester.learn.devices.runner import Runner
from sgcan.tester.learn.findings import Known
from sgcan.tester.learn.steps import NOTHING, LearnError, Listen, Say, SetBus, SetLine, Transmit, Write
from sgcan.tester.target import Target
from sgcan.wire.can.frame import Frame
from tests.ports.can.stand_ins.firmware import Canable, Lawicel
from tests.tester.learn.box import Box, Settings, Uart
from tests.tester.learn.live_box import BoxOnSlcan
from tools.rig import PATIENCE, wait_for

BOX = Settings(uart=Uart(4800), bitrate=125_000)


def run(live, steps):
    """Carry out `steps(known)`, and return what the runner said."""
    known, said = Known(*(Target(name).port_settings(serving=False) for name in live.arguments)), []

    async def work():
        runner = Runner(known, said.append)
        try:
            await runner.open()
            await runner.run(steps(known))
        finally:
            await runner.close()

    asyncio.run(work())
    return "\n".join(said)


def hear(size):
    heard = NOTHING
    while len(heard.line + heard.bus_data) < size:
        more = (yield Listen(PATIENCE)).heard
        assert more
        heard += more
    return heard


def test_probes_cross_the_box_both_ways_at_the_rates_that_were_set(tmp_path, keep):
    def steps(known):
        yield Say("Probing")
        assert not (yield SetLine(known.line_at(4800))).refusal
        assert (yield SetBus(250_000, listen_only=True)).bitrate == 250_000
        assert (yield SetBus(125_000, listen_only=False)).bitrate == 125_000
        assert not (yield Listen(0.01)).heard
        yield Write((b"12", b"34"), every=0.01)
        heard = yield from hear(4)
        assert ({frame.id for frame in heard.frames}, heard.bus_data) == ({0x213}, b"1234")
        yield Transmit((Frame(1, b"ab"), Frame(2, b"cd")))
        assert (yield from hear(4)).line == b"abcd"

    live = keep(BoxOnSlcan(Box(BOX), tmp_path, Lawicel))
    assert "Probing" in run(live, steps)
    assert live.adapter.starts == [(250_000, True), (125_000, False)]
    wait_for(lambda: not live.adapter.started)


def test_an_adapter_that_lacks_a_rate_and_cannot_be_silent_says_so_once(tmp_path, keep):
    def steps(_):
        assert "5000" in (yield SetBus(5000, listen_only=True)).refusal
        for bitrate in (125_000, 250_000):
            assert not (yield SetBus(bitrate, listen_only=True)).refusal

    assert run(keep(BoxOnSlcan(Box(BOX), tmp_path, Canable)), steps).count("may still acknowledge") == 1


@pytest.mark.parametrize("has_sent", [False, True])
def test_an_adapter_that_is_unplugged_ends_it(tmp_path, keep, monkeypatch, has_sent):
    def steps(_):
        yield SetBus(125_000, listen_only=False)
        if has_sent:
            yield Transmit((Frame(1, b"a"),))
        live.adapter.unplug()
        while (yield Listen(0.01)).now < PATIENCE:
            pass

    if not has_sent:  # Then it waits this long for the adapter to come back.
        monkeypatch.setattr(bus, "FIRST_ATTEMPT_S", 0.1)
    live = keep(BoxOnSlcan(Box(BOX), tmp_path, Lawicel))
    with pytest.raises(LearnError, match="stopped working"):
        run(live, steps)
