"""The SG_CAN_Mod's three modes."""

import json
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from sgcan.wire.modbus import rtu
from tools.rig import SERVER, VIRTUAL, open_line, profile, pty, records, serial, slcan, wait_for

FRAMES = 'lan bus mode = "frames"'


def line_to_can(run, line, route, *options, bus=VIRTUAL, more=""):
    """A gateway between the line and a virtual bus, and a node on that bus."""
    gateway = run(
        profile([f"line bus {route}", FRAMES], line=serial(line) + more, bus=bus, lan=SERVER), *options
    )
    return gateway, gateway.client("lan")


def test_transparent_with_a_trace(run, device):
    line = device()
    gateway, node = line_to_can(
        run, line, 'mode = "transparent", can_id = 0x213, send_frame_id = true', "--trace"
    )
    line.send(bytes(range(1, 13)))
    assert node.frames(2) == ["213#0102030405060708", "213#090A0B0C"]
    node.send(records("001#1122"))
    line.expect("00 01 11 22")
    node.send(b"\xff" * 13)
    wait_for(lambda: "bad-record x13" in gateway.log)
    assert "213#090A0B0C" in gateway.log


def test_tagged(run, device):
    line = device()
    _, node = line_to_can(run, line, 'mode = "tagged", frame_type = "extended", id_offset = 2, id_length = 3')
    line.send(bytes(range(1, 17)))
    assert node.frames(2) == ["00030405#0102060708090A0B", "00030405#0C0D0E0F10"]
    node.send(records("00123456#0001020304050607"))
    line.expect("00 01 12 34 56 02 03 04 05 06 07")


def test_modbus_filters_other_can_ids_and_skips_stray_bytes(run, device):
    line = device()
    gateway, node = line_to_can(run, line, 'mode = "modbus"')
    node.send(records("200#000600010003", "00000001#000600010003", "001#000300000001"))
    line.expect("01 03 0000 0001 840A")
    line.send("00 01 03 02 6D 60 94 FC")
    assert node.frames(1) == ["001#0003026D60"]
    assert gateway.route("line-bus")["drops"] == {"filtered": 2, "stray-bytes": 1}


@pytest.mark.parametrize(
    ("route", "heard", "sent"),
    [
        ('mode = "modbus"', "001#000600010003", rtu.add_crc(bytes.fromhex("010600010003"))),
        ('mode = "transparent", can_id = 1', "001#0102030405060708", bytes(range(1, 9))),
        ('mode = "tagged", id_offset = 0, id_length = 1', "001#AA", b"\x01\xaa"),
        ('mode = "frames"', "001#AA", records("001#AA")),
    ],
)
def test_an_rs485_echo_is_removed_in_every_mode(run, device, route, heard, sent):
    line = device()
    gateway, node = line_to_can(run, line, route, more=", echo = true, latency_ms = 5000")
    node.send(records(heard))
    line.expect(sent)
    line.send(sent + sent)  # The echo, and in the same read a reply that looks the same.
    assert node.frames(1) == [heard]
    assert gateway.port("line")["received"] == len(sent)


def test_a_burst_into_a_slow_line_waits_and_past_the_bound_is_counted(run, device):
    fast, slow = device(), device()
    routes = ['fast bus mode = "transparent", can_id = 1', 'slow bus mode = "transparent", can_id = 2']
    gateway = run(profile(routes, fast=serial(fast), slow=serial(slow, 300), bus=VIRTUAL))
    burst = random.Random(1).randbytes(63_000)
    fast.send(burst)
    wait_for(lambda: gateway.port("fast")["received"] == len(burst))
    slow.expect(burst)
    assert not gateway.drops()
    fast.send(bytes(200_000))
    gateway.wait_drops("queue-full")
    slow.close()


def test_a_pty_sender_is_slowed_and_loses_nothing(run, device, tmp_path, keep):
    slow = device()
    routes = ['app bus mode = "frames"', 'slow bus mode = "frames"']
    ports = {"app": pty(tmp_path / "app"), "slow": serial(slow, 300) + ", queue_bytes = 1024"}
    gateway = run(profile(routes, bus=VIRTUAL, **ports))
    flood = records(*(f"{n:08X}#{n:016X}" for n in range(20_000)))
    with ThreadPoolExecutor() as pool:
        pool.submit(keep(open_line(tmp_path / "app")).send, flood)
        wait_for(lambda: gateway.port("slow")["queued"])
        slow.expect(flood)
    assert not gateway.drops()


def test_the_installed_command_across_two_gateways_and_slcan(run, sgcan, slave, tmp_path):
    """The first gateway's raw route is the cable between the two slcan ports."""
    run(profile('a b mode = "raw"', a=pty(tmp_path / "a"), b=pty(tmp_path / "b")))
    for name, adapter in (("near", "a"), ("far", "b")):
        ports = {"line": pty(tmp_path / name), "bus": slcan(tmp_path / adapter)}
        run(profile('line bus mode = "modbus"', **ports), forked=False)
    slave(tmp_path / "far", "--units", "1,3", "--parity", "E")
    command = ["master", tmp_path / "near", "test", "--write", "--units", "1,3", "-n", 90, "--json"]
    report = json.loads(sgcan(*command, forked=False).stdout)
    assert (report["round_trips"], report["errors"]) == (90, 0)
    assert list(report["by_function"]) == ["1", "2", "3", "4", "5", "6", "15", "16", "23"]
