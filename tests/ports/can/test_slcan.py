"""What is particular to slcan firmwares."""

import itertools

import pytest

from sgcan.wire.can.frame import Frame
from tests.ports.can.stand_ins.firmware import Arduino, Canable, Canable2, Lawicel
from tools.rig import records, wait_for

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


def test_a_refused_frame_is_retried_in_order(plug, bench):
    adapter, turns = plug(Lawicel), itertools.cycle([True, True, False, False])
    adapter.refuses = lambda _: next(turns)
    with bench(adapter.keys + ', bitrate = "1M"') as site:
        site.send(adapter, *FRAMES)
        site.wait(sent=40, drops={})
    assert adapter.on_bus.empty()


def test_a_frame_that_is_always_refused_costs_only_itself(plug, bench):
    adapter = plug(Lawicel)
    adapter.refuses = lambda frame: frame.remote
    with bench(adapter.keys + ', bitrate = "1M"') as site:
        site.client.send(records("123#R"))
        site.send(adapter, *FRAMES)
        site.wait(sent=40, drops={"send-failed": 1}, outages=0)


def test_with_all_refused_nothing_is_sent_and_nothing_old_follows(plug, bench):
    adapter = plug(Lawicel)
    adapter.refuses = lambda _: True
    with bench(adapter.keys + ', bitrate = "1M", max_age_ms = 500') as site:
        site.client.send(records(*FRAMES) * 3)
        wait_for(lambda: sum(site.port()["drops"].values()) == 120)
        site.wait(up=True, sent=0)
        adapter.refuses = lambda _: False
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


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n", b"\n\r", b"\r\r\n", b"EA5F\r"])
@pytest.mark.parametrize(
    "answers", [(b"\r", b"z", b"\a"), (b"OK\r\n", b"OK\r\n", b"ERROR\r\n"), (b"\n", b"\n", b"\a\n")]
)
def test_home_made_line_ends_and_answers(plug, bench, line_end, answers):
    adapter = plug(Lawicel)
    adapter.line_end, (adapter.ok, adapter.frame_ok, adapter.error) = line_end, answers
    with bench(adapter.keys + ', bitrate = "800K"') as site:
        for _ in range(2):
            site.send(adapter, *FRAMES)
            site.receive(adapter, *FRAMES)
        site.wait(sent=80, drops={}, outages=0)
    assert adapter.on_bus.empty()


@pytest.mark.parametrize("answers", [True, False])
def test_a_board_that_boots_for_longer_is_set_up_in_the_end(plug, bench, answers):
    adapter = plug(Arduino)
    if not answers:
        adapter.write = lambda _: None
    adapter.boot_s = 3
    with bench(adapter.keys + ', bitrate = "500K"') as site:
        wait_for(lambda: adapter.started)
        site.wait(up=True, outages=int(answers))
        site.send(adapter, "001#")
    assert set(adapter.starts) == {(500_000, False)}


def test_frames_from_before_the_opening_are_dropped(plug, bench):
    adapter = plug(Canable)
    adapter.version += adapter.encode(Frame.parse("666#"))
    with bench(adapter.keys + ', bitrate = "500K"') as site:
        site.receive(adapter, "777#")
        assert site.port()["drops"] == {"port-down": adapter.commands.count("V")}


def test_the_backends_own_options_still_count(plug, bench):
    adapter = plug(Lawicel)
    options = 'btr = "001C", listen_only = true, can_filters = [{ can_id = 1, can_mask = 0x7FF }]'
    with bench(f"{adapter.keys}, options = {{ {options} }}") as site:
        adapter.hear(Frame.parse("002#"))
        site.receive(adapter, "001#")
        assert site.port()["drops"] == {"filtered": 1}
    assert adapter.starts == [(500_000, True)]


def test_a_lost_answer_costs_nothing(plug, bench):
    adapter = plug(Lawicel)
    with bench(adapter.keys + ', bitrate = "1M"') as site:
        for adapter.frame_ok in (b"z\r", b"\0", b"z\r"):
            site.send(adapter, *FRAMES)
        site.wait(sent=120, drops={}, outages=0)
    assert adapter.on_bus.empty()
