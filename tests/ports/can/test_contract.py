"""What every adapter must do, through its real backend."""

import pytest

from sgcan.wire.modbus import segments
from tests.ports.can.stand_ins.firmware import Arduino, Canable, Canable2, Firmware, Lawicel, Mute, Seeed
from tests.ports.can.stand_ins.libraries import Kvaser, Pcan
from tests.ports.can.stand_ins.libusb import Canalyst, CandleLight
from tools.rig import BOX_RATES, records, texts, wait_for

ADAPTERS = [Arduino, Canable, Canable2, Canalyst, CandleLight, Kvaser, Lawicel, Mute, Pcan, Seeed]
NO_S_COMMAND = {5, 40, 80, 200, 400, 666}
LACKS = {
    Arduino: NO_S_COMMAND,
    Canable: NO_S_COMMAND | {800},
    Canable2: NO_S_COMMAND - {80} | {800},
    Mute: NO_S_COMMAND | {800},
    Seeed: {40, 80, 666},
}
NOT_SILENT = (Arduino, Canable, Canable2, Canalyst, Mute)
EVERY_SHAPE = [
    f"{can_id}#{body}"
    for can_id in ("000", "7FF", "00000001", "1FFFFFFF")
    for length in range(9)
    for body in ("55AA0D0A07FF0080"[: 2 * length], f"R{length or ''}")
]

every_adapter = pytest.mark.parametrize("kind", ADAPTERS)


@every_adapter
def test_every_length_and_type_crosses_both_ways(plug, bench, kind):
    adapter = plug(kind)
    adapter.boot_s = 1.5  # An Arduino's usual time, which the other tests shorten.
    with bench(adapter.keys + ', bitrate = "250K"') as site:
        site.send(adapter, *EVERY_SHAPE)
        site.receive(adapter, *EVERY_SHAPE)
        site.wait(sent=72, received=72, drops={}, outages=0)
        assert ["answered nothing" in text for text in site.port()["warnings"]] == [True] * (kind is Mute)
    if kind is not Seeed:  # It has no command for that.
        wait_for(lambda: not adapter.started)
    assert adapter.starts == [(250_000, False)]


@every_adapter
@pytest.mark.parametrize("key", ["bitrate", "btr"])
def test_each_of_the_boxes_rates_is_taken_or_refused(plug, bench, kind, key):
    no_boot = ", options = { sleep_after_open = 0 }" if kind is Mute else ""

    def keys(adapter, kbit):
        return f'{adapter.keys}, {key} = "{BOX_RATES[kbit] if key == "btr" else f"{kbit}K"}"{no_boot}'

    def check(adapter, kbit, port):
        if kbit in LACKS.get(kind, ()):
            assert not port["up"] and f"{kbit}" in port["error"] and port["bitrate"] is None
            assert not adapter.starts
        elif (kind, kbit) == (Canable2, 80):
            assert port["bitrate"] == 83_333 and "4.2% off" in port["warnings"][0]
            assert wait_for(lambda: adapter.starts) == [(83_333, False)]
        else:
            assert (port["error"], port["warnings"], port["bitrate"] // 1000) == ("", [], kbit)
            assert wait_for(lambda: adapter.starts) == [(port["bitrate"], False)]

    if issubclass(kind, Firmware):  # Opening one takes a while, so there is one for each rate.
        adapters = {kbit: plug(kind) for kbit in BOX_RATES}
        with bench(**{f"at{kbit}": keys(adapter, kbit) for kbit, adapter in adapters.items()}) as site:
            for kbit, adapter in adapters.items():
                check(adapter, kbit, site.port(f"at{kbit}"))
    else:
        adapter = plug(kind)
        for kbit in BOX_RATES:
            adapter.starts.clear()
            with bench(keys(adapter, kbit)) as site:
                check(adapter, kbit, site.port())


@every_adapter
def test_listen_only_is_silent_or_warns(plug, bench, kind):
    adapter = plug(kind)
    with bench(adapter.keys + ', bitrate = "500K", listen_only = true') as site:
        site.receive(adapter, "123#AA")
        site.client.send(records("124#"))
        port = site.wait(drops={"listen-only": 1})
    assert adapter.starts == [(500_000, kind not in NOT_SILENT)]
    assert any("may still acknowledge" in text for text in port["warnings"]) == (kind in NOT_SILENT)
    assert adapter.on_bus.empty()


@every_adapter
def test_a_burst_at_125k_loses_nothing(plug, bench, kind):
    adapter = plug(kind)
    frames = [f"{n:03X}#{n:016X}" for n in range(300)] + texts(segments.split(bytes(range(254)), False, 0))
    with bench(adapter.keys + ', bitrate = "125K"') as site:
        adapter.begin_burst()
        site.send(adapter, *frames)
        site.receive(adapter, *frames)
        site.wait(sent=337, drops={})


@every_adapter
def test_a_replug(plug, bench, kind):
    adapter = plug(kind)
    adapter.unplug()
    with bench(adapter.keys + ', bitrate = "100K"') as site:
        for outages in (1, 2):
            assert "plug" in site.port()["error"]
            adapter.plug()
            site.wait(up=True)
            site.send(adapter, "001#01")
            site.receive(adapter, "002#02")
            adapter.unplug()
            site.wait(up=False, outages=outages)
    assert adapter.starts == [(100_000, False)] * 2


@pytest.mark.parametrize("kind", [CandleLight, Kvaser, Pcan])
def test_the_state_is_followed_and_bus_off_is_left(plug, bench, kind):
    adapter = plug(kind)
    with bench(adapter.keys) as site:
        for state in ("error-passive", "error-active"):
            adapter.report(state)
            site.wait(state=state, outages=0, bitrate=500_000)
        adapter.report("bus-off")
        site.wait(outages=1, up=True, state="error-active", received=0)
        site.send(adapter, "001#")
    assert len(adapter.starts) == 2


@pytest.mark.parametrize(
    ("kind", "says_so"), [(CandleLight, False), (CandleLight, True), (Kvaser, True), (Pcan, True)]
)
def test_a_frame_that_nothing_acknowledges_is_taken_back(plug, bench, kind, says_so):
    adapter = plug(kind)
    adapter.acknowledge(False)
    with bench(adapter.keys + ", max_age_ms = 500") as site:
        site.client.send(records("666#"))
        wait_for(lambda: adapter.unsent)
        if says_so:
            if kind is CandleLight:  # The firmware returns a frame once the controller has it.
                adapter.inbox.put(adapter.packet(0, adapter.unsent[0]))
            adapter.report("error-passive")
        site.wait(outages=1, up=True, drops={"unread": 1})
        adapter.acknowledge(True)
        site.send(adapter, "777#")


@pytest.mark.parametrize("kind", [CandleLight, Kvaser, Pcan])
def test_a_model_with_no_silent_mode_warns(plug, bench, kind):
    adapter = plug(kind)
    adapter.has_silent_mode, adapter.features = False, 0b10000
    with bench(adapter.keys + ", listen_only = true") as site:
        assert "may still acknowledge" in site.port()["warnings"][0]


@pytest.mark.parametrize("kind", [Canalyst, Kvaser, Lawicel, Pcan])
def test_a_rate_that_is_near_is_shown_as_it_is(plug, bench, kind, caplog):
    adapter = plug(kind)
    with bench(adapter.keys + ', bitrate = "750K"') as site:
        port = site.port()
    assert adapter.starts == [(727_272, False)]
    assert port["bitrate"] == 727_272 and port["place"].endswith("727.272 kbit/s")
    assert "3.0% off" in port["warnings"][0] and port["warnings"][0] in caplog.text
