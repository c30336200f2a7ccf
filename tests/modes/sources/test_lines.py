import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.modes.one_port import PortState
from tests.modes.sources.site import UP, Site, registers, source

SCALE = 'patterns = ["ST,GS,{w}kg", "ST,TR,{tare}kg", "OK"]'


def text(keys=SCALE, port="line", *routes):
    return Site(source("scale", port, "text", keys), *routes)


@pytest.mark.parametrize("end", [b"\r", b"\n", b"\r\n", b"\n\r", b"\r\n\r\n"])
def test_a_line_ends_at_cr_or_lf_or_both(end):
    plant = text()
    for byte in b"ST,GS,+ 1.5kg" + end + b"ST,TR,2kg" + end + b"OK" + end + b"ST,GS,+ 9":
        plant.say(bytes([byte]), 1)
    assert (plant.values(1), plant.drops) == ({"w": 1.5, "tare": 2}, {})


def test_a_delimiter_of_several_bytes():
    plant = text(r"""patterns = ['\x02{w}'], delimiter = '\x03;'""")
    plant.say(b"\x021\r\n\x03", 1)
    assert plant.values(1) == {"w": "never-heard"}
    plant.say(b";", 1)
    assert plant.values(1) == {"w": 1}


def test_an_overload_takes_all_values_away_at_once():
    plant = text(
        SCALE, "line", registers("scale", ['address = 0, signal = "w", type = "int32", scale = 0.001'])
    )
    plant.say(b"ST,GS,- 12.345kg\r\nST,TR,2kg\r\n", 1)
    assert plant.read(0, 2, 1) == "FFFF CFC7"
    plant.say(b"OL,GS,+9999.99kg\r\n", 1.1)
    assert (plant.read(0, 2, 1.1), plant.values(1.1)) == (
        "exception 0B",
        {"w": "no-match", "tare": "no-match"},
    )
    assert (
        plant.listeners["scale"].unmatched == (b"OL,GS,+9999.99kg", "no-match", 1.1)
        and plant.drops["no-match"] == 1
    )
    plant.say(b"ST,GS,1kg\r\n", 1.2)
    assert plant.values(1.2) == {"w": 1, "tare": "no-match"}


@pytest.mark.parametrize(
    ("keys", "stale"),
    [("", 2), (", period_ms = 100", 0.3), (', poll = "P"', 3), (', poll = "P", stale_ms = 5000', 5)],
)
def test_a_value_goes_stale_from_when_it_arrived_whatever_else_is_said(keys, stale):
    plant = text(SCALE + keys)
    plant.say(b"ST,GS,1kg\n", 1.1, arrived_at=1)
    plant.say(b"OK\nST,TR,2kg\n", 1.2)
    assert (plant.values(0.99 + stale)["w"], plant.values(1.01 + stale)["w"]) == (1, "stale")


def test_a_device_is_asked_each_period_and_not_for_those_that_it_missed():
    plant = text(SCALE + r', poll = "P\r\n", period_ms = 500')
    plant.wait(1.2)
    assert [(each.data, each.expires_at) for each in plant.polls] == [(b"P\r\n", at) for at in (0.5, 1, 1.5)]
    plant.follow(PortState(), 1.3)
    plant.wait(10)
    plant.follow(UP, 10)
    plant.wait(10.1)
    assert len(plant.polls) == 4


BARE = 'patterns = ["{w}"]'


@pytest.mark.parametrize(
    ("keys", "line", "first"), [(BARE, b"5\n", "incomplete"), (SCALE, b"ST,GS,5kg\n", 5)]
)
def test_a_first_line_that_may_be_a_tail_counts_only_if_its_start_shows(keys, line, first):
    plant = text(keys, "lan")
    for expected in (first, 5):
        plant.listeners["scale"].joined_mid_message("a")
        plant.say(line, 1, peer="a")
        assert plant.values(1)["w"] == expected


def test_the_lines_of_clients_do_not_mix():
    plant = text(BARE, "lan")
    plant.say(b"12", 1, peer="a")
    plant.say(b"99\n", 1, peer="b")
    plant.say(b"3\n", 1, peer="a")
    assert plant.values(1) == {"w": 123}


HOLES = {
    "silence": lambda plant: plant.wait(2.5),
    "parity error": lambda plant: plant.listeners["scale"].damaged(0, 2.5),
    "too long": lambda plant: plant.say(b" " * 2000, 2.5),
}


@pytest.mark.parametrize("hole", HOLES.values(), ids=HOLES)
def test_neither_half_of_a_line_with_a_hole_is_a_value(hole):
    plant = text(BARE)
    plant.say(b"7\n12", 1)
    hole(plant)
    plant.say(b"45\n", 2.5)
    assert plant.values(2.5) == {"w": "incomplete"} and set(plant.drops) == {"incomplete"}
    plant.say(b"8\n", 2.6)
    assert plant.values(2.6) == {"w": 8}


def test_values_outlive_their_client_but_not_their_port():
    plant = text(SCALE, "lan")
    plant.say(b"ST,GS,1kg\n", 1)
    plant.follow(PortState(is_up=True), 1)
    assert plant.values(1)["w"] == 1
    plant.follow(PortState(), 1)
    assert plant.values(1)["w"] == "never-heard"


@given(st.lists(st.tuples(st.integers(0, 300), st.binary(max_size=700)), max_size=30))
def test_noise_gives_no_value_and_fills_no_memory(reads):
    plant = text(SCALE, "udp")
    for peer, data in reads:
        plant.say(data * 3, 1, peer)
    assert set(plant.values(1).values()) <= {"never-heard", "no-match", "incomplete"}
    assert all(len(each.data) <= 1024 for each in plant.listeners["scale"]._arriving.values())


def test_a_bad_sentence_is_dropped_and_costs_no_value():
    plant = Site(source("gps", "line", "nmea0183"))
    plant.say(b"$GPHDT,274.07,T*03\r\n$GPHDT,999.07,T*03\r\n$GPGSV,1,1,00*79\r\n", 1)
    assert (plant.values(1)["HDT.heading"], plant.drops) == (274.07, {"bad-sentence": 1, "filtered": 1})
