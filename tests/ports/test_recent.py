from hypothesis import given
from hypothesis import strategies as st

from sgcan.contract.drops import Drop, Reason
from sgcan.ports.recent import MOST, Recent
from tools.rig import records


def test_a_drop_and_an_outage_in_order():
    recent = Recent()
    recent.went_down("line", "the device is gone", 1)
    recent.dropped("box", Drop(Reason.BAD_CRC, count=40, data=bytes(range(40))), 2)
    recent.dropped("box", Drop(Reason.FILTERED, frames=records("123#01")), 3)
    assert recent.status()[0]["until"] is None
    recent.outage_ended("line", 4)
    recent.outage_ended("line", 5)
    outage, bad, filtered = recent.status()
    assert outage == {
        "time": 1,
        "source": "line",
        "kind": "outage",
        "reason": "the device is gone",
        "until": 4,
    }
    assert (bad["time"], bad["reason"], bad["count"]) == (2, "bad-crc", 40)
    assert (bytes.fromhex(bad["data"]), filtered["frames"]) == (bytes(range(32)), ["123#01"])


def test_text_is_also_given_as_text():
    recent = Recent()
    for data in (b"12 kg\r\n", b"\1\3A", "温度".encode(), b"A\xff"):
        recent.dropped("lan", Drop(Reason.NO_PEER, data=data), 0)
    assert [entry["text"] for entry in recent.status()] == [r"12 kg\r\n", "", "温度", ""]


def test_a_flood_shows_its_first_drops_and_its_latest():
    recent = Recent()
    for number in range(1000):
        recent.dropped("lan", Drop(Reason.NO_PEER, data=number.to_bytes(2)), number)
    shown = [(entry["since"], entry["time"], entry["count"], entry["data"]) for entry in recent.status()]
    assert shown == [*((n, n, 1, f"00 0{n}") for n in range(4)), (4, 999, 996, "03 E7")]


def test_the_same_drop_an_hour_later_is_another_entry():
    recent = Recent()
    for now in (0, 1, 3600):
        recent.dropped("box", Drop(Reason.BAD_CRC, data=b"\0"), now)
    assert [(entry["time"], entry["count"]) for entry in recent.status()] == [(1, 2), (3600, 1)]


@given(st.integers(1, 120), st.integers(1, 12))
def test_it_is_bounded_and_keeps_the_rare_and_the_latest(sources, rounds):
    recent = Recent()
    recent.went_down("line", "gone", 0)
    for number in range(1, sources * rounds + 1):
        recent.dropped(str(number % sources), Drop(Reason.FILTERED), 60 * number)
    shown = recent.status()
    assert len(shown) <= MOST and shown[-1]["time"] == 60 * sources * rounds
    assert shown[0]["kind"] == "outage" or sources >= MOST
