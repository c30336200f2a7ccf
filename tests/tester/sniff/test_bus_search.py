"""Through python-can's backends, on the stand-ins for adapters."""

import asyncio
import tomllib

import pytest

from sgcan.profile.ports import CanSettings
from sgcan.system.errors import OpenError
from sgcan.tester.sniff import bus_search
from sgcan.tester.sniff.bus_search import BITRATES, BusSearch
from sgcan.wire.can.frame import Frame
from tests.ports.can.stand_ins.firmware import Canable, Firmware, Lawicel, Mute, Seeed
from tests.ports.can.stand_ins.libusb import Canalyst, CandleLight


@pytest.fixture
def bus(tmp_path, monkeypatch, keep, every):
    """An adapter on a bus that talks at one bit rate, or with None at any."""

    def start(kind, bitrate):
        adapter = keep(kind(tmp_path / "adapter" if issubclass(kind, Firmware) else monkeypatch))
        every(0.02, lambda _: bitrate in (None, adapter.bitrate) and adapter.hear(Frame.parse("181#01")))
        return adapter

    return start


def search(adapter, bitrates=BITRATES, acknowledges=False, more_keys=""):
    async def work():
        settings = CanSettings.model_validate(tomllib.loads(f"bus = {{ {adapter.keys}{more_keys} }}")["bus"])
        sniffer = BusSearch(settings, acknowledges, say=print)
        try:
            return await sniffer.run(bitrates, count_s=0.2)
        finally:
            await sniffer.close()

    return asyncio.run(work())


@pytest.mark.parametrize("kind", [Lawicel, Seeed, CandleLight])
def test_it_finds_the_rate_and_is_silent_at_each(bus, monkeypatch, kind):
    monkeypatch.setattr(
        bus_search, "WAITS_S", (0.2, 3.0)
    )  # If the first round is too short, the second hits.
    adapter = bus(kind, 500_000)
    found = search(adapter, BITRATES[:3])
    assert (found.bitrate, [str(heard.last) for heard in found.ids]) == (500_000, ["181#01"])
    assert len(adapter.starts) > 1 and all(is_silent for _, is_silent in adapter.starts)
    assert adapter.on_bus.empty()


@pytest.mark.parametrize("kind", [Canable, Canalyst])
def test_an_adapter_that_cannot_be_silent_stays_off_the_bus_unless_told(bus, kind):
    adapter = bus(kind, 250_000)
    with pytest.raises(OpenError, match="--acknowledge"):
        search(adapter)
    assert adapter.starts == []
    assert search(adapter, acknowledges=True).bitrate == 250_000
    assert {bitrate for bitrate, _ in adapter.starts} == {250_000}


def test_firmware_that_does_not_answer_is_never_told_to_join(bus, monkeypatch):
    monkeypatch.setattr(bus_search, "WAITS_S", (0.01, 0.01))
    adapter = bus(Mute, 250_000)
    found = search(adapter, [250_000], more_keys=", options = { sleep_after_open = 0 }")
    assert "L" in adapter.commands and adapter.starts == []
    assert found.bitrate is None and "cannot be told" in found.notes[0] and "lacks L" in str(found.notes)


def test_a_silent_bus_is_not_blamed_on_one_inexact_rate(bus, monkeypatch, capsys):
    monkeypatch.setattr(bus_search, "WAITS_S", (0.01, 0.01))
    found = search(bus(Lawicel, 10_000), [250_000, 750_000])
    assert "3.0% off" in capsys.readouterr().out
    assert "cannot be told" in found.notes[0] and "About the adapter" not in str(found.notes)


def test_an_adapter_that_ignores_its_rate(bus):
    found = search(bus(Lawicel, None))
    assert found.bitrate is None and found.ids and "whatever rate" in found.notes[0]
