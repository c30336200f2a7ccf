"""The kernel's gs_usb, ftdi_sio, SJA1000 and 16550 drivers, and the real libusb."""

import json
import tomllib
import urllib.request
from pathlib import Path

import pytest

from sgcan.ports.serial.opening import open_device
from sgcan.profile.ports import SerialSettings
from sgcan.system.errors import OpenError
from tests.guest.commands import NO_RIGHTS, can_settings, sh
from tests.guest.usb_adapters import CandleLight, Ftdi
from tools.rig import (
    BOX_RATES,
    PATIENCE,
    SERVER,
    adapter,
    free_port,
    profile,
    records,
    serial,
    socketcan,
    wait_for,
)

CAN2 = "/sys/class/net/can2"
FRAMES = 'lan bus mode = "frames"'
CONTROLLER = 0x20000004  # An error frame about the controller's state.


def bus(keys):
    return profile(FRAMES, lan=SERVER, bus=f"{socketcan('can2')}, {keys}")


def crosses(candle, client):
    """A frame each way, with nothing older before it."""
    client.send(records("777#01"))
    assert candle.on_bus.get(timeout=PATIENCE) == (0x777, b"\1")
    candle.hear(0x123, b"\2")
    assert client.frames(1) == ["123#02"]


def wait_back(gateway, outages):
    return wait_for(lambda: (port := gateway.port("bus"))["outages"] == outages and port["up"] and port)


class Stubborn(CandleLight):
    """It refuses to start as many times as it is told."""

    refusals = 0

    def vendor_request(self, request, value, index, data):
        if request == 2 and data[0] == 1 and self.refusals:
            self.refusals -= 1
            return None
        return super().vendor_request(request, value, index, data)


def test_a_candlelight_from_plugging_in_to_bus_off(run, plug, sgcan):
    candle = plug(Stubborn(), CAN2)
    (found,) = [
        bus for bus in json.loads(sgcan("devices", "--json").stdout)["can"] if bus["driver"] == "gs_usb"
    ]
    assert (found["channel"], found["state"]) == ("can2", "down")
    (name,) = tomllib.loads(found["profile"])["ports"]
    candle.refusals = 1
    gateway = run(profile(FRAMES, lan=SERVER, extra=found["profile"].replace(name, "bus")))
    client = gateway.client("lan")
    wait_back(gateway, 0)
    assert "cannot bring can2 up" in gateway.log and candle.bitrate == 250_000
    crosses(candle, client)

    for bits, state in [
        (0x20, "error-passive"),
        (0, "error-active"),
        (0x08, "error-warning"),
        (0x40, "error-active"),
    ]:
        candle.hear(CONTROLLER, bytes((0, bits, 0, 0, 0, 0, 0, 0)))
        wait_for(lambda: gateway.port("bus")["state"] == state)  # noqa: B023

    for outages, candle.refusals in ((1, 0), (2, 2)):
        candle.bus_off()
        assert wait_back(gateway, outages)["state"] == "error-active"
        crosses(candle, client)

    frames = [(n, bytes([n % 256] * (n % 9))) for n in range(300)]
    client.send(records(*(f"{n:03X}#{data.hex()}" for n, data in frames)))
    assert [candle.on_bus.get(timeout=PATIENCE) for _ in frames] == frames
    port = gateway.port("bus")
    assert (port["drops"], port["received"]) == ({}, 3)

    candle.unplug()
    wait_for(lambda: "no interface" in gateway.port("bus")["error"])
    plug(candle, CAN2)
    wait_back(gateway, 3)
    crosses(candle, client)
    sh("ip link set can2 down")
    wait_for(lambda: "can2 is down" in gateway.port("bus")["error"])
    assert not candle.started


def test_a_frame_that_nothing_acknowledges_is_taken_back(run, plug):
    candle = plug(CandleLight(), CAN2)
    gateway = run(bus('bitrate = "500K", max_age_ms = 1500'))
    client = gateway.client("lan")
    candle.acknowledge(False)
    client.send(records("666#"))
    assert wait_back(gateway, 1)["drops"] == {"unread": 1}
    candle.acknowledge(True)
    crosses(candle, client)

    # The real firmware confirms a frame once the controller has it, and only the state gives that away.
    client.send(records("666#"))
    candle.on_bus.get(timeout=PATIENCE)
    candle.hear(CONTROLLER, bytes((0, 0x20, 0, 0, 0, 0, 0, 0)))
    assert wait_back(gateway, 2)["drops"] == {"unread": 2}

    candle.acknowledge(False)
    client.send(records("666#"))
    wait_for(lambda: gateway.port("bus")["sent"] == 4)
    gateway.close()
    candle.acknowledge(True)
    assert candle.on_bus.empty() and candle.started


def test_without_the_right_the_commands_given_work(run, plug):
    candle = plug(CandleLight(), CAN2)
    gateway = run(bus('bitrate = "500K", max_age_ms = 500'), prefix=NO_RIGHTS)
    client = gateway.client("lan")
    for outages in (0, 1):
        for command in gateway.port("bus")["error"].partition("run: ")[2].split(" && "):
            sh(command.removeprefix("sudo "))
        wait_back(gateway, outages)
        crosses(candle, client)
        if not outages:
            candle.bus_off()
            gateway.wait_up("bus", False)
    candle.acknowledge(False)
    client.send(records("666#"))
    wait_for(lambda: "will leave when the bus returns" in gateway.log)


def test_the_boxes_rates_on_other_clocks(run, plug):
    candle = plug(CandleLight(), CAN2)
    gateway = run(bus('bitrate = "500K", listen_only = true'))
    assert candle.listen_only and gateway.port("bus")["warnings"] == []

    def try_rate(keys):
        assert gateway.reload(bus(keys))
        return wait_for(lambda: (port := gateway.port("bus"))["error"] != "not opened yet" and port)

    for kbit, btr in BOX_RATES.items():
        port = try_rate(f'btr = "{btr}"')
        assert port["up"] and port["bitrate"] == candle.bitrate and candle.bitrate // 1000 == kbit
        assert len(port["warnings"]) == (btr[3] in "BF")  # It cannot sample three times.
    assert not candle.listen_only
    candle.unplug()
    wait_for(lambda: not Path(CAN2).exists())
    candle.CLOCK = 6_000_000
    plug(candle, CAN2)
    assert try_rate('btr = "00 1C"')["bitrate"] == candle.bitrate == 500_000
    assert "cannot run at 800000" in try_rate('btr = "00 16"')["error"]
    assert not candle.started


def test_the_true_rate_of_an_sja1000_and_a_16550(run):
    ports = {
        "near": socketcan("can0") + ', bitrate = "750K"',
        "as_it_is": socketcan("can1") + ", listen_only = true",
        "too_fast": serial("/dev/ttyS1", 230400),
        "rounded": serial("/dev/ttyS2", 56000) + ', parity = "mark", data_bits = 7',
    }
    gateway = run(profile(**ports))
    found = gateway.status()["ports"]
    assert (found["near"]["bitrate"], found["near"]["up"]) == (727_272, True)
    assert "3.0% off" in found["near"]["warnings"][0] and "up: socketcan can0 727.272 kbit/s" in gateway.log
    assert found["as_it_is"]["bitrate"] == can_settings("can1")["bittiming"]["bitrate"]
    assert "may still acknowledge" in found["as_it_is"]["warnings"][0]
    assert not found["too_fast"]["up"] and "230400 baud, and would run at" in found["too_fast"]["error"]
    assert (
        found["rounded"]["place"] == "/dev/ttyS2 57600 7M1" and "2.9% off" in found["rounded"]["warnings"][0]
    )


def test_an_ftdi_and_its_line_errors(run, plug):
    ftdi, console = plug(Ftdi(), "/dev/ttyUSB0"), f"127.0.0.1:{free_port()}"
    line = serial("/dev/ttyUSB0", 19200) + ', parity = "even", rs485 = "rts", rs485_polarity = "low"'
    gateway = run(profile('line lan mode = "raw"', f'console.listen = "{console}"', line=line, lan=SERVER))
    client = gateway.client("lan")
    assert (ftdi.format, ftdi.latency_ms, ftdi.rts) == ("8E1", 1, True)
    for errors in (4, 4, 8, 2, 0):
        received = gateway.port("line")["received"]
        ftdi.hear(b"x", errors)
        wait_for(lambda: gateway.port("line")["received"] > received)  # noqa: B023
    client.expect(b"xx")
    assert gateway.drops() == {"damaged": 3}
    wait_for(lambda: "check `parity`" in gateway.log and "check `baudrate`" in gateway.log)
    ftdi.unplug()
    gateway.wait_up("line", False)
    wait_for(lambda: not Path("/sys/class/tty/ttyUSB0").exists())
    plug(ftdi, "/dev/ttyUSB0")
    gateway.wait_up("line")
    ftdi.hear(b"y", 4)
    gateway.wait_drops("damaged", 4)
    port = gateway.port("line")
    assert [port[kind] for kind in ("parity_errors", "framing_errors", "overruns", "breaks")] == [3, 1, 1, 0]
    wait_for(lambda: all(service["up"] for service in gateway.status()["services"].values()))
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"http://{console}/metrics"
    ) as page:
        assert 'sgcan_serial_parity_errors_total{port="line"} 3.0' in page.read().decode()


def test_a_candlelight_through_the_real_libusb(run, plug):
    candle = plug(CandleLight(), CAN2)
    gateway = run(profile(FRAMES, lan=SERVER, bus=adapter("gs_usb", "0") + ', btr = "18 1C"'))
    wait_back(gateway, 0)
    assert (candle.bitrate, candle.started) == (20_000, True)
    crosses(candle, gateway.client("lan"))
    candle.unplug()
    wait_for(lambda: "no gs_usb adapter" in gateway.port("bus")["error"])


def test_ports_that_disagree_about_an_interface_do_not_fight(run, plug):
    candle = plug(CandleLight(), CAN2)
    keys = {
        "bus": 'bitrate = "250K"',
        "alike": 'btr = "01 1C"',
        "faster": 'bitrate = "500K"',
        "silent": 'bitrate = "250K", listen_only = true',
    }
    first = run(profile(FRAMES, lan=SERVER, **{n: f"{socketcan('can2')}, {k}" for n, k in keys.items()}))
    for name in ("bus", "alike", "silent"):
        first.wait_up(name)
    outages = first.port("bus")["outages"]
    second = run(bus('bitrate = "125K"'))
    for port in (first.port("faster"), second.port("bus")):
        assert not port["up"] and "another port or gateway sets can2" in port["error"]
    assert "may still acknowledge" in first.port("silent")["warnings"][0]
    crosses(candle, first.client("lan"))
    assert (candle.bitrate, first.port("bus")["outages"]) == (250_000, outages)
    first.close()
    second.wait_up("bus")
    assert candle.bitrate == 125_000


def test_a_interface_that_was_left_in_another_mode(run, plug):
    candle = plug(CandleLight(), CAN2)
    sh("ip link set can2 up type can bitrate 500000 loopback on listen-only on")
    gateway = run(profile(FRAMES, lan=SERVER, bus=socketcan("can2"), other=socketcan("lo")))
    assert "lo is not a CAN interface" in gateway.port("other")["error"]
    listening, looping = wait_back(gateway, 0)["warnings"]
    assert "sends nothing" in listening and "loopback mode" in looping
    client = gateway.client("lan")
    client.send(records("666#"))
    wait_for(lambda: gateway.port("bus")["drops"] == {"listen-only": 1})
    assert gateway.port("bus")["sent"] == 0
    assert gateway.reload(bus('bitrate = "500K"'))
    assert wait_back(gateway, 0)["warnings"] == [] and "ctrlmode" not in can_settings("can2")
    crosses(candle, client)


def test_libusb_leaves_an_adapter_to_the_port_that_has_its_interface(run, plug):
    candle = plug(CandleLight(), CAN2)
    ports = {
        "usb": adapter("gs_usb", 0) + ', bitrate = "125K"',
        "bus": socketcan("can2") + ', bitrate = "1M"',
    }
    gateway = run(profile(FRAMES, lan=SERVER, **ports))
    assert "is can2, which another port has" in gateway.port("usb")["error"]
    wait_back(gateway, 0)
    crosses(candle, gateway.client("lan"))
    assert candle.bitrate == 1_000_000


def test_data_bits_that_an_ftdi_lacks(plug):
    plug(Ftdi(), "/dev/ttyUSB0")
    for bits in (5, 6, 6):  # The second time, nothing changes, and the C library calls that an error.
        settings = SerialSettings(type="serial", device="/dev/ttyUSB0", data_bits=bits)
        with pytest.raises(OpenError, match=f"cannot run with data_bits = {bits}"):
            open_device(settings)
