"""What is particular to one adapter, other than slcan."""

import gc
import sys
import tomllib
from pathlib import Path

import pytest

from sgcan.ports.can.adapters.factory import PACKAGES
from sgcan.wire.can.frame import Frame
from tests.ports.can.stand_ins.firmware import Lawicel, Seeed
from tests.ports.can.stand_ins.libraries import Kvaser, Pcan
from tests.ports.can.stand_ins.libusb import Canalyst, CandleLight
from tools.rig import SERVER, adapter, profile, wait_for

CAN1, CAN2 = adapter("canalystii", 0) + ', bitrate = "250K"', adapter("canalystii", "1") + ', btr = "00 14"'


def test_both_channels_of_a_canalyst_share_one_handle(plug, bench):
    device = plug(Canalyst)
    with bench(one=CAN1) as first:
        with bench(two=CAN2) as second:
            for _ in range(2):
                for site, name, channel in ((first, "one", device), (second, "two", device.second)):
                    site.wait(name, up=True)
                    site.send(channel, f"001#{name.encode().hex().upper()}", name=name)
                    site.receive(channel, "002#02", name=name)
                assert (device.bitrate, device.second.bitrate) == (250_000, 1_000_000)
                assert len(device.handles) == 1
                device.unplug()
                first.wait("one", up=False)
                second.wait("two", up=False)
                device.plug()
            second.wait("two", up=True)
            first.wait("one", up=True)
        first.send(device, "003#", name="one")
        assert not device.second.started and first.port("one")["outages"] == 2
    gc.collect()
    assert (device.handles, device.resets) == ([], 0)


def test_what_a_canalyst_gathered_earlier_stays_there(plug, bench):
    device = plug(Canalyst)
    device.inbox.put(Frame.parse("666#"))
    with bench(CAN1) as site:
        site.receive(device, "777#")


@pytest.mark.parametrize("kind", [Canalyst, CandleLight])
def test_a_usb_adapter_that_is_denied_or_in_use(plug, bench, kind):
    device = plug(kind)
    device.denied = True
    with bench(device.keys + ', bitrate = "1M"') as site:
        assert "sgcan udev" in site.port()["error"]
        device.claimed, device.denied = "another program", False
        wait_for(lambda: "another program" in site.port()["error"])
        gc.collect()
        assert (device.resets, device.starts) == (0, [])
        device.claimed = None
        site.wait(up=True)


@pytest.mark.parametrize("kind", [Canalyst, CandleLight])
def test_with_no_libusb(monkeypatch, bench, kind):
    for name in ("libusb1", "libusb0", "openusb"):
        monkeypatch.setattr(f"usb.backend.{name}.get_backend", lambda: None)
    with bench(kind.keys + ', bitrate = "1M"') as site:
        assert "apt install libusb" in site.port()["error"]


@pytest.mark.parametrize(
    "keys",
    [
        adapter("gs_usb", 0),
        adapter("gs_usb", "any") + ", options = { index = 0 }",
        adapter("gs_usb", "any") + ", options = { bus = 1, address = 7 }",
    ],
)
def test_the_ways_to_name_a_candlelight_that_the_kernel_has(plug, bench, keys):
    device = plug(CandleLight)
    device.has_kernel_driver = True
    with bench(keys) as site:
        site.send(device, "001#")
        device.hear(Frame.parse("002#"), flags=1)
        site.wait(received=1, drops={"rx-overflow": 1})


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        (adapter("gs_usb", "can0"), '"socketcan"'),
        (adapter("canalystii", 2) + ", bitrate = 5000", "channel = 0"),
        (adapter("canalystii", 0), "`bitrate`"),
        (adapter("pcan", "0"), "PCAN_USBBUS1"),
        (adapter("pcan", "PCAN_USBBUS1"), "Install PCAN-Basic"),
        (adapter("kvaser", 0), "install Kvaser's linuxcan"),
    ],
)
def test_an_error_gives_its_remedy(bench, keys, remedy):
    with bench(keys) as site:
        assert remedy in site.port()["error"]


@pytest.mark.parametrize("backend", PACKAGES)
def test_a_missing_package_names_its_extra(monkeypatch, bench, backend):
    extra = backend.replace("_", "-")
    assert (
        extra
        in tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"][
            "optional-dependencies"
        ]
    )
    monkeypatch.setitem(sys.modules, PACKAGES[backend][-1], None)
    with bench(adapter(backend, 0)) as site:
        assert f"sgcan[{extra}]" in site.port()["error"]


def test_a_pcan_that_takes_another_rate_is_down_and_off_the_bus(plug, bench):
    device = plug(Pcan)
    device.forced_rate = 500_000
    with bench(device.keys + ', bitrate = "400K"') as site:
        assert "would run at 500000" in site.port()["error"]
    assert not device.started


def test_a_pcan_status_message_is_no_frame(plug, bench):
    device = plug(Pcan)
    with bench(device.keys) as site:
        device.hear(Frame(1, bytes((0, 0, 0, 2))), kind=0x80)
        site.receive(device, "002#")
        site.wait(received=1, drops={"rx-overflow": 1})


def test_a_kvaser_leaks_no_handle(plug, bench):
    device = plug(Kvaser)
    device.refuses_rate = True
    with bench(device.keys) as site:
        assert "choose another bit rate" in site.port()["error"]
        device.refuses_rate = False
        site.wait(up=True)
        device.unplug()
        site.wait(up=False)
    assert not device.handles


def test_a_seeed_counts_what_is_damaged(plug, bench):
    device = plug(Seeed)
    with bench(device.keys) as site:
        for count, noise in enumerate([b"\x01\x02\x03", b"\xaa\xc1\x01\x00\x11\x00", b"\xaa\xc8\x01"], 1):
            device.write(noise)
            site.wait(drops={"bad-frame": count})
            site.receive(device, "001#11")
        assert site.port()["outages"] == 0


@pytest.mark.parametrize("kind", [Lawicel, Seeed])
def test_a_serial_adapter_that_is_in_use_is_left_alone(plug, bench, kind):
    device = plug(kind)
    with bench(device.keys + ', bitrate = "1M"') as first, bench(device.keys + ', bitrate = "50K"') as second:
        assert "another program has" in second.port()["error"]
        first.send(device, "001#")
        first.receive(device, "002#")
    assert device.starts == [(1_000_000, False)]


def test_another_backend_says_what_it_ignores(run, bench):
    far = run(profile(lan=SERVER))
    with bench(
        adapter("canet", f"tcp://{far.port('lan')['place']}") + ', btr = "00 1C", listen_only = true'
    ) as site:
        port = site.port()
    assert port["up"] and port["bitrate"] is None and "kbit" not in port["place"]
    assert "sets no bit rate" in port["warnings"][0] and "cannot silence" in port["warnings"][1]
