"""The report, and the replay of those that are kept in `reports/`."""

import tomllib
from pathlib import Path

import pytest

from sgcan import parse_profile
from sgcan.tester.learn import trials
from sgcan.tester.learn.conversion import Conversion
from sgcan.tester.learn.profile_text import profile_text
from sgcan.tester.learn.report import report_text
from sgcan.tester.learn.steps import Traffic
from sgcan.tester.learn.trials import Case, Trial
from sgcan.wire.can.frame import Frame
from tests.tester.learn.box import NONE, Box, Settings
from tests.tester.learn.expected import values
from tests.tester.learn.simulation import BUS, Bench

KEPT = sorted(Path(__file__).with_name("reports").glob("*.toml"))


def from_text(text):
    """The inverse of `trials.as_text`."""
    if text.startswith("pause "):
        return float(text.removeprefix("pause "))
    return Frame.parse(text) if "#" in text else bytes.fromhex(text)


def replay(text):
    """Each case of a report, with what the box did then, and what our modes do now."""
    report = tomllib.loads(text)
    profile = parse_profile(report["profile"])
    (route,) = profile.routes.values()
    settings = Conversion._make((profile.ports["line"], profile.ports["bus"], route))
    for table in (*report["decision"], *report["check"]):
        if "skipped" not in table:
            case = Case(table["about"], [from_text(item) for item in table["sent"]])
            rows = [from_text(row) for row in table["box"]]
            line = b"".join(row for row in rows if isinstance(row, bytes))
            box = Traffic(line, tuple(row for row in rows if isinstance(row, Frame)))
            yield Trial(case, box, settings.convert(*case.inputs))


@pytest.mark.parametrize("path", KEPT, ids=lambda path: path.stem)
def test_sgcan_does_what_a_reported_box_did(path):
    done = list(replay(path.read_text("utf-8")))
    differences = [line for trial in done if trial.differs for line in trials.difference(trial)]
    assert done and not differences, "\n".join(differences)


def report(box):
    result = Bench(Box(box)).learn(with_decisions=True)
    text = report_text(result, profile_text(result.findings, result.verdict))
    return text, {table.pop("about"): table for table in tomllib.loads(text)["decision"]}


def test_a_transparent_box():
    _, cases = report(Settings(with_info=True))
    assert cases["A remote frame"] == {"same": False, "sent": ["001#R2"], "box": ["02"], "sgcan": ["42"]}
    assert cases["A CAN frame with no data"] == {
        "same": True,
        "sent": ["001#"],
        "box": ["00"],
        "sgcan": ["00"],
    }


def test_a_tagged_box():
    _, cases = report(Settings("tagged", offset=3, standard_filter=(0x120, 0x130)))
    short = cases["CAN data shorter than the tag's offset"]
    assert (short["sent"], short["box"], short["sgcan"]) == (
        ["120#2021"],
        ["20 21 01 20"],
        ["20 21 00 01 20"],
    )
    assert cases["A serial frame that ends before its ID does"]["sent"] == ["20 21 22 23"]
    _, cases = report(Settings("tagged", offset=0))
    only_id = cases["A serial frame that has nothing but the ID"]
    assert (only_id["sent"], only_id["box"], only_id["sgcan"]) == (["20 21"], [], ["021#"])


def test_a_modbus_box():
    _, cases = report(Settings("modbus", first_counter=1))
    wrapped = cases["A counter past 31, from the line"]
    assert wrapped["same"] and [frame[4:6] for frame in wrapped["box"][30:]] == [
        "BF",
        "A0",
        "A1",
        "A2",
        "A3",
        "C4",
    ]
    lost = cases["A lost segment"]
    assert [frame[4:6] for frame in lost["sent"]] == ["81", "A3", "C4"]
    assert lost["box"] and not lost["sgcan"] and not lost["same"]
    assert [frame[4:6] for frame in cases["An empty middle segment"]["sent"]] == [
        "81",
        "A2",
        "A3",
        "A4",
        "C5",
    ]
    assert "pause 0.75" in cases["A long silence between segments"]["sent"]
    passed_on = {about for about, case in cases.items() if case["sgcan"] and "#" in case["sent"][0]}
    assert passed_on == {
        "A first segment that counts from 0",
        "A counter past 31, from the bus",
        "A new first segment in the middle of a message",
        "Segments of two IDs, interleaved",
    }


def test_a_case_that_cannot_be_tried_says_why():
    _, cases = report(Settings("modbus", standard_filter=NONE, extended_filter=NONE))
    assert cases["A lost segment"] == {"skipped": "no ID was found that the filter accepts"}
    assert cases["A counter past 31, from the line"]["same"]


@pytest.mark.parametrize("mode", ["transparent", "tagged", "modbus"])
def test_a_replay_gives_what_the_report_says(mode):
    text, _ = report(Settings(mode, offset=2, with_info=True, standard_filter=(0x20, 0x300)))
    tables = [
        table for kind in ("decision", "check") for table in tomllib.loads(text)[kind] if "same" in table
    ]
    replayed = [(not t.differs, trials.rows(t.box), trials.rows(t.ours)) for t in replay(text)]
    assert replayed == [(table["same"], table["box"], table["sgcan"]) for table in tables]
    assert {same for same, *_ in replayed} == {True, False}


def test_a_difference_is_shown_byte_by_byte():
    first = Frame.parse("213#0102")
    box = Traffic(frames=(first, Frame.parse("213#0A0B")))
    ours = Traffic(b"\xff", (first, Frame.parse("213#0AFB0C")))
    assert list(trials.difference(Trial(Case("A case", [b"\1\2", 0.5]), box, ours))) == [
        "A case:",
        "  sent   01 02",
        "  sent   pause 0.5",
        "  both   213#0102",
        "  box    213#0A0B",
        "  sgcan  213#0AFB0C",
        "               ^ ^^",
        "  box    (nothing)",
        "  sgcan  FF",
        "         ^^",
    ]


def test_any_device_name_stays_text():
    name, options = 'a"\n[ports.x]\\ """ 串口', {"tty_baudrate": 9600, 'o"': "\n", "on": True}
    result = Bench(Box(Settings())).learn()
    line = result.findings.settings.line.model_copy(update={"device": name.replace("\n", " ")})
    bus = BUS.model_copy(update={"channel": name, "options": options, "filter": result.findings.filter})
    result.findings.settings = result.findings.settings._replace(line=line, bus=bus)
    profile = profile_text(result.findings, result.verdict)
    assert tomllib.loads(report_text(result, profile))["profile"] == profile
    found = values(profile)
    assert (found["device"], found["channel"], found["options"]) == (line.device, name, options)
