"""A port never moves to another adapter of the same kind, which is on another bus."""

import pytest

from sgcan.ports.can.adapters.numbering import Numbering
from tests.ports.can.stand_ins.libraries import Kvaser
from tests.ports.can.stand_ins.libusb import Canalyst, CandleLight
from tools.rig import wait_for


@pytest.mark.parametrize(
    ("looks", "numbered"),
    [
        (["ab", "b"], "ab"),
        (["ab", "", "b", "ba"], "ab"),
        (["a", "b"], "ab"),  # b may have come while a was still there.
        (["a", "", "b"], "b"),
        (["ab", "b", "bc"], "cb"),
        (["ab", "b", "cab"], "abc"),
    ],
)
def test_a_number_stays_with_its_adapter(looks, numbered):
    numbering = Numbering()
    assert [numbering.look(list(plugged_in)) for plugged_in in looks][-1] == list(numbered)


@pytest.mark.parametrize("kind", [Canalyst, CandleLight])
def test_the_other_usb_adapter_is_left_alone(plug, bench, kind):
    mine, other = plug(kind), plug(kind)
    with bench(mine.keys + ', bitrate = "1M"') as site:
        assert "of 2 such adapters it has the one in USB socket 1-4.1" in site.port()["warnings"][0]
        mine.unplug()
        wait_for(lambda: "it was in USB socket 1-4.1" in site.port()["error"])
        mine.socket = 3
        mine.plug()
        site.wait(up=True)
        site.send(mine, "001#")
    assert not other.starts


@pytest.mark.parametrize("kind", [Canalyst, CandleLight])
def test_usb_socket_names_the_adapter_from_the_start(plug, bench, kind):
    other, mine = plug(kind), plug(kind)
    mine.unplug()
    with bench(mine.keys + ', bitrate = "1M", options = { usb_socket = "1-4.2" }') as site:
        assert "in USB socket 1-4.2; plug it in" in site.port()["error"]
        mine.plug()
        site.wait(up=True)
        site.send(mine, "001#")
        assert not site.port()["warnings"]
    assert not other.starts


def test_the_other_kvaser_is_left_alone(plug, bench):
    device = plug(Kvaser)
    device.others = [815]
    with bench(device.keys) as site:
        device.unplug()
        wait_for(lambda: "serial number 4711 is gone" in site.port()["error"])
        device.plug()
        site.wait(up=True)
    assert device.opened == {4711}
