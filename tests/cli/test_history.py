import datetime
import json
import time

import pytest

from sgcan.cli import times
from tests.recording.made import NIGHT, lines, recorded

NOW = datetime.datetime.fromisoformat("2027-01-15T09:00+01:00").timestamp()


@pytest.fixture(autouse=True)
def _in_berlin(monkeypatch):
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *(
            (each, "01-15 03:10:00")
            for each in ("03:10", " 3:10 ", "3:10 AM", "０３：１０", "Today 03:10", "5h50m")
        ),
        *((each, "01-15 03:10:00") for each in ("2027-01-15 03:10", "2027/1/15 3:10", "2027-01-15T02:10Z")),
        *((each, "01-14 03:10:00") for each in ("yesterday 03:10", "Yesterday at 3:10", "昨天 03:10")),
        ("23:10:05", "01-14 23:10:05"),
        ("12:30 am", "01-15 00:30:00"),
        ("2027-01-15T10:10+08:00", "01-15 03:10:00"),
        ("90 min ago", "01-15 07:30:00"),
    ],
)
def test_times_as_people_type_them(typed, meant):
    assert times.shown(times.moment(typed, NOW)) == f"2027-{meant}.000"


def test_an_end_follows_its_start():
    start = times.moment("yesterday 23:00", NOW)
    assert times.moment("01:00", NOW, after=start) - start == 7200
    assert times.shown(times.moment("yesterday", NOW, is_start=True)) == "2027-01-14 00:00:00.000"


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        *(
            (each, "write 03:10")
            for each in ("", "25:00", "0310", "02/01/2027 03:10", "5", "0001-01-01T00:00")
        ),
        ("yesterday", "the time of day too"),
        ("2026-10-25 02:30", r"02:30:00\+02:00 or 2026-10-25T02:30:00\+01:00"),
    ],
)
def test_a_time_in_doubt_is_refused(typed, said):
    with pytest.raises(ValueError, match=said):
        times.moment(typed, NOW)


@pytest.mark.parametrize(
    ("query", "starts"),
    [
        (
            {"units": [6]},
            ["meters tx request: unit 6", "meters rx damaged", "scada drop bad-crc", "scada timeout"],
        ),
        ({"units": [5], "problems": True}, ["box rx 005#008302", "box rx reply: unit 5"]),
        ({"ids": [0x124, 0x200]}, ["bus rx 124#", "bus drop filtered", "box tx 200#"]),
        ({"ports": ["meters"], "problems": True}, ["meters rx damaged", "scada drop", "scada timeout"]),
    ],
)
def test_filters(query, starts):
    found = lines(recorded(*NIGHT), **query)
    picked = [line for line in found if line.split()[1] in ("rx", "tx", "drop", "timeout", "client")]
    assert len(picked) == len(starts) and all(map(str.startswith, picked, starts)), picked
    assert "sgcan reload the profile was reloaded" in found
    assert ("bus outage can0 is gone" in found) == ("ports" not in query)


def test_the_command(sgcan, tmp_path):
    (folder := tmp_path / "记录").mkdir()
    (folder / "sgcan-00000001-20270115T080000Z.pcapng").write_bytes(recorded(*NIGHT))
    (profile := tmp_path / "gateway.toml").write_text(
        '[record]\r\nfolder = "记录"\r\n[ports.half-done]', "utf-16"
    )
    when, part = ("--at", "2027-01-15T08:00:04.2Z", "--around", "0.4s"), tmp_path / "part.pcapng"
    shown = sgcan("history", profile, *when).stdout
    assert (
        shown.splitlines()[0].endswith(":00:04.000 bus        rx      123#1122")
        and shown.count("2027-01-15") == 5
    )
    assert sgcan("history", profile, *when, "--pcapng", part).stdout == ""
    assert sgcan("history", part).stdout == shown and part.stat().st_mode & 0o007 == 0
    assert "exists already" in sgcan("history", folder, "--pcapng", part, status=2).stderr
    (row,) = sgcan("history", part, "--id", "0x7ff", "--json").stdout.splitlines()
    assert json.loads(row) == {
        "time": 1_800_000_004.5,
        "source": "bus",
        "kind": "tx",
        "text": "7FF#0102030405060708",
    }
    assert "It begins at 2027" in sgcan("history", "--at", "2020-01-01", "03:10", part).stderr
    assert "These do: bus" in sgcan("history", part, "--port", "bsu").stderr
    for typo in (("--unit", 77), ("--port", "meter"), ("--id", "999")):
        assert (
            "nothing matches" in sgcan("history", folder, *typo, "--pcapng", tmp_path / "no", status=1).stderr
        )
    assert not (tmp_path / "no").exists()
    assert "either --at" in sgcan("history", part, "--around", "2m", status=2).stderr


def test_text_from_the_wire_stays_text(sgcan, tmp_path):
    (file := tmp_path / "a.pcapng").write_bytes(recorded((0, "scale", "rx", b"\x1b[2J\n", "\x1b]0;")))
    assert sgcan("history", file, "--text").stdout.endswith("\\x1B[2J\\n  from \\x1b]0;\n")


def test_what_comes_before_damage_is_shown(sgcan, tmp_path):
    (file := tmp_path / "a.pcapng").write_bytes(recorded(*NIGHT) + b"\xff" * 100)
    done = sgcan("history", file, status=2)
    assert "stops recording" in done.stdout and "damaged at byte" in done.stderr
