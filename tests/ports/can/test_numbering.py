"""A port never opens another adapter of the same kind, which is on another bus."""

import re
import tomllib

import can
import pytest

from sgcan.cli.main import main
from sgcan.ports.can import attached
from sgcan.profile.edit import value_as_text
from tests.ports.can.stand_ins.libraries import Kvaser, Pcan
from tests.ports.can.stand_ins.libusb import Canalyst, CandleLight
from tools.rig import adapter, wait_for

RATE = ', bitrate = "1M"'
FILTER = "can_filters = [{ can_id = 1, can_mask = 0 }]"
usb_adapters = pytest.mark.parametrize("kind", [Canalyst, CandleLight])


def lines_to_paste(site):
    return re.findall("`(options = .*?)`", site.port()["error"])


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        (Canalyst, Canalyst.keys),
        (Canalyst, Canalyst.keys + f", options = {{ device = 1, {FILTER} }}"),
        (CandleLight, adapter("gs_usb", 1)),
        (CandleLight, CandleLight.keys + ", options = { index = 0 }"),
        (CandleLight, CandleLight.keys + ", options = { bus = 1, address = 8 }"),
    ],
)
def test_of_two_usb_adapters_a_number_opens_none_and_the_error_has_the_line(plug, bench, kind, keys):
    other, mine = plug(kind), plug(kind)
    with bench(keys + RATE) as site:
        _, line = lines_to_paste(site)
        assert not site.port()["up"] and not mine.starts and ("can_filters" in line) == (FILTER in keys)
    with bench(f"{keys.partition(', options')[0]}{RATE}, {line}") as site:
        site.send(mine, "001#")
    assert not other.starts


@usb_adapters
def test_unplugging_one_of_two_does_not_give_the_port_the_other(plug, bench, kind):
    mine, other = plug(kind), plug(kind)
    with bench(mine.keys + RATE) as site:
        mine.unplug()
        wait_for(lambda: lines_to_paste(site) == ['options = { usb_socket = "1-4.2" }'])
    assert not other.starts


@usb_adapters
def test_a_usb_adapter_that_comes_later_is_left_alone(plug, bench, kind):
    mine = plug(kind)
    with bench(mine.keys + RATE) as site:
        other = plug(kind)
        site.send(mine, "001#")
        mine.unplug()
        wait_for(lambda: lines_to_paste(site))
        other.unplug()
        wait_for(lambda: "plug it in" in site.port()["error"])
        other.plug()  # As when their hub comes back, and the other is the quicker.
        wait_for(lambda: lines_to_paste(site))
        other.unplug()
        mine.plug()
        site.wait(up=True)
        site.send(mine, "002#")
    assert not other.starts


@usb_adapters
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


def test_a_number_beside_usb_socket_is_not_ignored(plug, bench):
    with bench(plug(Canalyst).keys + RATE + ', options = { usb_socket = "1-4.1", device = 1 }') as site:
        assert "remove the option `device`" in site.port()["error"]


@pytest.mark.parametrize(("kind", "mine"), [(Kvaser, 4711), (Pcan, 5)])
def test_a_vendors_adapter_is_named_too(plug, bench, kind, mine):
    device = plug(kind)
    device.others = [2]
    with bench(device.keys) as site:
        _, line = lines_to_paste(site)
        assert not device.opened
    with bench(f"{device.keys}, {line}") as site:
        site.send(device, "001#")
        device.unplug()
        site.wait(up=False)
        wait_for(lambda: re.search("no adapters have|Cannot find", site.port()["error"]))
        device.plug()
        site.wait(up=True)
    assert device.opened == {mine}


@pytest.mark.parametrize(("kind", "mine"), [(Kvaser, 4711), (Pcan, 5)])
def test_a_vendors_adapter_that_comes_later_is_left_alone(plug, bench, kind, mine):
    device = plug(kind)
    with bench(device.keys) as site:
        device.others = [2]
        device.unplug()
        wait_for(lambda: lines_to_paste(site))
    assert device.opened == {mine}


def test_the_two_channels_of_one_kvaser_need_no_name(plug, bench):
    plug(Kvaser).others = [4711]
    with bench(adapter("kvaser", 1)) as site:
        assert site.port()["up"]


@pytest.mark.parametrize("options", ["", ", options = { device_id = 5 }"])
def test_two_pcans_with_one_id(plug, bench, options):
    device = plug(Pcan)
    device.others = [5]
    with bench(device.keys + options) as site:
        assert "give each its own" in site.port()["error"] and not device.opened


@pytest.mark.parametrize(("kind", "others"), [(Kvaser, [815, 815]), (Pcan, [2])])
def test_each_table_of_sgcan_devices_opens_its_adapter(plug, bench, monkeypatch, capsys, kind, others):
    device, backend = plug(kind), kind.__name__.lower()
    device.others = others
    monkeypatch.setattr(attached, "_NOT_ASKED", set(can.VALID_INTERFACES) - {backend})
    assert main(["devices"]) == 0
    ports = tomllib.loads(capsys.readouterr().out.partition("your bus.")[2])["ports"]
    for table in [table for table in ports.values() if table["interface"] == backend]:
        with bench(value_as_text(table)[1:-1]) as site:
            assert site.port()["error"] == ""
    assert device.opened == ({4711, 815, 0} if kind is Kvaser else {5, 2})
