"""What is particular to slcan firmwares."""

import math

import pytest

from sgcan.ports.can.adapters import slcan
from sgcan.wire.can.frame import Frame
from tests.ports.can.stand_ins.firmware import Arduino, Canable, Canable2, Lawicel
from tools.rig import PATIENCE, records, wait_for

FRAMES = [f"{n:03X}#{n:02X}" for n in range(40)]


@pytest.mark.parametrize(
    ("kind", "rate", "command"),
    [
        (Canable, 'btr = "00 14"', "S8"),
        (Canable, 'bitrate = "750K"', "S7"),
        (Canable, "bitrate = 83333", None),
        (Canable2, "bitrate = 83300", "S9"),
        (Canable2, 'bitrate = "750K"', None),
        (Lawicel, 'btr = "00 1C"', "S6"),
        (Lawicel, 'bitrate = "800K"', "S7"),
        (Lawicel, 'btr = "87 FF"', "s87FF"),
    ],
)
def test_the_command_for_a_rate(plug, bench, kind, rate, command):
    adapter = plug(kind)
    with bench(f"{adapter.keys}, {rate}") as site:
        assert site.port()["up"] == bool(command)
        wait_for(lambda: adapter.started == bool(command))
    assert [line for line in adapter.commands if line[:1] in "Ss"] == [command] * bool(command)


def test_with_no_rate(plug, bench):
    adapter = plug(Lawicel)
    with bench(adapter.keys) as site:
        assert "set `bitrate`" in site.port()["error"]


def test_a_canable_with_no_rate_says_what_that_costs(plug, bench):
    adapter = plug(Canable)
    with bench(adapter.keys) as site:
        site.send(adapter, "001#")
        port = site.port()
    assert port["bitrate"] is None and "not paced" in port["warnings"][0]


@pytest.mark.parametrize("leaves_anyway", [False, True])
def test_a_refused_frame_is_counted_and_never_sent_twice(plug, bench, leaves_anyway):
    adapter = plug(Lawicel)

    def refuses(frame):
        if frame.id == 0x666 and leaves_anyway:  # As in arduino-canbus-monitor, on a slow bus.
            adapter.transmit(frame)
        return frame.id == 0x666

    adapter.refuses = refuses
    with bench(adapter.keys + ', bitrate = "1M"') as site:
        site.client.send(records("666#"))
        if leaves_anyway:
            assert adapter.on_bus.get(timeout=PATIENCE).id == 0x666
        site.send(adapter, *FRAMES)
        site.wait(sent=40, drops={"send-failed": 1}, outages=0)


def test_firmware_that_answers_needs_room_for_only_one_frame(plug, bench):
    adapter = plug(Lawicel)
    adapter.capacity = 0
    with bench(adapter.keys + ', bitrate = "50K"') as site:
        adapter.begin_burst()
        site.send(adapter, *FRAMES)


def test_an_adapter_that_is_full_for_long_is_emptied(plug, bench):
    adapter = plug(Lawicel)
    adapter.refuses = lambda _: len(adapter.unsent) == 8
    adapter.acknowledge(False)
    with bench(adapter.keys + ', bitrate = "1M", max_age_ms = 1000') as site:
        site.client.send(records(*FRAMES))
        site.wait(up=True, outages=1, sent=8, drops={"send-failed": 32})
        adapter.acknowledge(True)
        site.send(adapter, "777#")


def test_a_refusal_from_firmware_that_confirms_no_frame_is_counted(plug, bench):
    adapter = plug(Lawicel)
    adapter.frame_ok = b"\0"
    with bench(adapter.keys + ', bitrate = "1M"') as site:
        site.send(adapter, *FRAMES)
        adapter.refuses = lambda frame: frame.id == 0x666
        site.client.send(records("666#"))
        site.send(adapter, "777#")
        site.wait(sent=42, drops={"unread": 1})


@pytest.mark.parametrize(
    "answers", [(b"\r", b"z", b"\a"), (b"OK\r\n", b"OK\r\n", b"ERROR\r\n"), (b"\n", b"\n", b"\a\n")]
)
def test_home_made_line_ends_and_answers(plug, bench, answers):
    adapters = {}
    for line_end in (b"\n", b"\r\n", b"\n\r", b"\r\r\n", b"EA5F\r"):
        adapters[f"ends_{line_end.hex()}"] = adapter = plug(Lawicel)
        adapter.line_end, (adapter.ok, adapter.frame_ok, adapter.error) = line_end, answers
    with bench(**{name: adapter.keys + ', bitrate = "800K"' for name, adapter in adapters.items()}) as site:
        for name, adapter in adapters.items():
            for _ in range(2):
                site.send(adapter, *FRAMES, name=name)
                site.receive(adapter, *FRAMES, name=name)
            site.wait(name, sent=80, drops={}, outages=0)
    assert all(adapter.on_bus.empty() for adapter in adapters.values())


@pytest.mark.parametrize("answers", [True, False])
def test_a_board_that_boots_for_longer_is_set_up_in_the_end(plug, bench, monkeypatch, answers):
    monkeypatch.setattr(slcan, "_BOOT_S", 0.1)
    monkeypatch.setattr(slcan, "_PROBE_EVERY_S", 0.1)
    adapter = plug(Arduino)
    if not answers:
        adapter.write = lambda _: None
    adapter.boot_s = math.inf
    with bench(adapter.keys + ', bitrate = "500K"') as site:
        site.wait(up=True)
        adapter.boot_s = 0
        wait_for(lambda: adapter.started)
        site.wait(up=True, outages=int(answers))
        site.send(adapter, "001#")
    assert set(adapter.starts) == {(500_000, False)}


def test_frames_from_before_the_opening_are_dropped(plug, bench):
    adapter = plug(Canable)
    adapter.version += adapter.encode(Frame.parse("666#"))
    with bench(adapter.keys + ', bitrate = "500K"') as site:
        site.receive(adapter, "777#")
        assert site.port()["drops"] == {"before-open": adapter.commands.count("V")}


def test_the_backends_own_options_still_count(plug, bench):
    adapter = plug(Lawicel)
    options = 'btr = "001C", listen_only = true, can_filters = [{ can_id = 1, can_mask = 0x7FF }]'
    with bench(f"{adapter.keys}, options = {{ {options} }}") as site:
        adapter.hear(Frame.parse("002#"))
        site.receive(adapter, "001#")
        assert site.port()["drops"] == {"filtered": 1} and "use `listen_only`" in site.port()["warnings"][0]
    assert adapter.starts == [(500_000, True)]


def test_a_lost_answer_costs_nothing(plug, bench):
    adapter = plug(Lawicel)
    with bench(adapter.keys + ', bitrate = "1M"') as site:
        for adapter.frame_ok in (b"z\r", b"\0", b"z\r"):
            site.send(adapter, *FRAMES)
        site.wait(sent=120, drops={}, outages=0)
    assert adapter.on_bus.empty()
