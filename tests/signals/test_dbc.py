import codecs
import importlib.util
import os
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.profile import dbc_file, edit, register_draft, shipped
from sgcan.signals import dbc
from sgcan.signals.layout import Signal
from tests.modes.registers.site import Site, route
from tests.wire.test_encodings import TAKEN_FOR_WINDOWS_1252

PACK = shipped.dbc_files()["preset:pack.dbc"].read_text()
HEAD = 'VERSION ""\nNS_ :\n\tCM_\n\tBA_\n\tVAL_\nBS_:\nBU_: N\n'  # Seven lines.
MESSAGE = 'BO_ 1 M: 8 N\n SG_ A : 0|8@1+ (1,0) [0|0] "" N\n'


@pytest.fixture
def load(tmp_path):
    def read(content):
        (tmp_path / "x.dbc").write_bytes(content if isinstance(content, bytes) else content.encode())
        return dbc_file.load("x.dbc", tmp_path)

    return read


def test_what_is_known_of_a_signal(load):
    signals = load(PACK).signals
    assert signals["Pack.Temperature"] == (
        dbc.Message("Pack", 0x180, False, False, 100, layouts=1),
        Signal("Temperature", 47, 12, big_endian=True, signed=True, factor=0.1),
        (),
        "degC",
        (-50, 150),
        "",
    )
    assert signals["Engine.Speed"].message == ("Engine", 0x0CF004FE, True, True, 20, 1)
    assert signals["Cells.Pair"].message.layouts == 2
    assert signals["Cells.Cell3"].multiplexer_values == ((Signal("Pair", 0, 8), {1}),)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("encoding", "unit", "comment"),
    [
        ("cp1252", "°C", "Größe der Zelle"),
        ("cp1252", "°", "…"),
        ("utf-8", "°C", "电池"),
        ("utf-8-sig", "µs", "x"),
        ("utf-16", "℃", "电池"),
        ("gbk", "℃", "电池温度，取所有电芯中的最高值。超过上限时，管理系统会断开主继电器并报警。"),
        pytest.param("gbk", "℃", "电池温度", marks=TAKEN_FOR_WINDOWS_1252),
        pytest.param("gbk", "摄氏度", "電池錦", marks=TAKEN_FOR_WINDOWS_1252),
    ],
)
def test_however_it_is_saved(load, newline, encoding, unit, comment):
    text = PACK.replace("degC", unit) + f'CM_ SG_ 384 Voltage "{comment}";\n'
    found = load(text.replace("\n", newline).encode(encoding)).signals
    assert found == load(PACK.replace("degC", unit)).signals and found["Pack.Temperature"].unit == unit


@pytest.mark.parametrize("comment", ["电池温度", "電池錦"])  # The last byte of the second is a backslash.
def test_a_little_gbk_changes_nothing_but_a_units_text(load, comment):
    def without_units(signals):
        return [each._replace(unit="") for each in signals.values()]

    text = PACK.replace("degC", "摄氏度") + f'CM_ SG_ 384 Voltage "{comment}";\n'
    assert without_units(load(text.encode("gbk")).signals) == without_units(load(PACK).signals)


@pytest.mark.parametrize(
    "more",
    [
        'VAL_ 1 Deleted 0 "off" 1 "on" ;',
        'BA_ "NeverDefined" SG_ 1 A 3;',
        'CM_\xa0"pasted from a web page";',
        'CM_ BO_ 1 "two lines;\nBO_ 2 Not: 8 N\n with \\"quotes\\"";',
        'CM_ "C:\\";\nCM_ "next";',
        '// SG_ B : 0|8@1+ (1,0) [0|0] "" N',
        'BO_ 3221225472 VECTOR__INDEPENDENT_SIG_MSG: 0 Vector__XXX\n SG_ Loose : 0|8@1+ (1,0) [0|0] "" N',
    ],
)
def test_what_tools_leave_behind_does_no_harm(load, more):
    assert load(f"{HEAD}{MESSAGE}{more}\n").signals == load(HEAD + MESSAGE).signals


def test_long_names_hold_for_a_multiplexer_too(load):
    text = f"""{HEAD}BO_ 1 M: 8 N
 SG_ Short M : 0|8@1+ (1,0) [0|0] "" N
 SG_ A m2 : 8|8@1+ (1,0) [0|0] "" N
BA_DEF_ SG_ "SystemSignalLongSymbol" STRING ;
BA_ "SystemSignalLongSymbol" SG_ 1 Short "MuchLonger";
"""
    assert load(text).signals["M.A"].multiplexer_values == ((Signal("MuchLonger", 0, 8), {2}),)


@pytest.mark.parametrize(
    ("lines", "flaw"),
    [
        ('BO_ 1 M: 9 N\n SG_ A : 0|8@1+ (1,0) [0|0] "" N', "has 9 bytes"),
        ('BO_ 1 M: 8 N\n SG_ A : 60|8@1+ (1,0) [0|0] "" N', "outside the eight bytes"),
        ('BO_ 1 M: 8 N\n SG_ A : 56|2@0+ (1,0) [0|0] "" N', "outside the eight bytes"),
        ('BO_ 1 M: 8 N\n SG_ A m1 : 8|8@1+ (1,0) [0|0] "" N', "which multiplexer"),
        ('BO_ 1 M: 8 N\n SG_ A : 0|8@1+ (1e999,0) [0|0] "" N', "far too large"),
        (MESSAGE + "SIG_VALTYPE_ 1 A : 1;", "a float of 8 bits"),
        (MESSAGE + MESSAGE.replace("BO_ 1", "BO_ 2"), "two signals of this name"),
    ],
)
def test_a_signal_that_cannot_be_read_says_why(load, lines, flaw):
    assert flaw in load(f"{HEAD}{lines}\n").signals["M.A"].flaw


@pytest.mark.parametrize(
    ("bad", "said"),
    [
        (' SG_ B : 8|8@1+ (1 0) [0|0] "" N', "not valid DBC at column 20"),
        (' SG_ B : 8|8@1+ (1,0) [0|0] "V N\nBO_ 2 Lost: 8 N\n SG_ C : 0|8@1+ (1,0) [0|0] A" N', "not closed"),
        ("hunter2", "not valid DBC at column 1"),
        ("BO_ 2048 Big: 8 N", "too large for a standard frame"),
        (' SG_ B : 8|0@1+ (1,0) [0|0] "" N', "length 0"),
        (' SG_ B : 8|8@1+ (1,0) [0|0] "V N\n SG_ C : 0|8@1+ (1,0) [0|0] "A" N', "not closed"),
        ('BA_ "GenMsgCycleTime" BO_ 1 10;', "no BA_DEF_"),
        ("BO_ 2 Long: 9999999999 N", "far too large"),
        (' SG_ B : 8|9999999999@1+ (1,0) [0|0] "" N', "far too large"),
        ('BA_DEF_ "x" INT 0 1e999999999;', "far too large"),
        ("SG_MUL_VAL_ 1 A A 0-4294967295;", "narrow them"),
    ],
)
def test_a_bad_file_gives_its_line(load, bad, said):
    with pytest.raises(ValueError, match=f"^x.dbc:12: .*{said}") as caught:
        load(f'{HEAD}CM_ "two\nlines";\n{MESSAGE}{bad}\nBO_ 7 Last: 8 N\n'.replace("\n", "\r\n"))
    assert "hunter2" not in str(caught.value)


def test_a_comment_that_is_not_closed_swallows_nothing(load):
    with pytest.raises(ValueError, match=r"^x.dbc:10: a quote"):
        load(f'{HEAD}{MESSAGE}CM_ "open;\nSIG_VALTYPE_ 1 A : 1;\nCM_ "next";\n')


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "no message"),
        (codecs.BOM_UTF8 + HEAD.encode(), "no message"),
        (b"PK\3\4\0\xff", "not a text file"),
    ],
)
def test_what_is_no_dbc_file(load, content, said):
    with pytest.raises(ValueError, match=said):
        load(content)


def test_a_file_that_is_too_large_missing_or_a_pipe(load, tmp_path):
    largest = f'{PACK}CM_ "'.ljust(dbc_file.MAX_BYTES - 2, "x") + '";'
    assert load(largest).signals
    with pytest.raises(ValueError, match="over 10 MB"):
        load(largest + "\n")
    os.mkfifo(tmp_path / "pipe")
    for name, said in (("pipe", "not a regular file"), ("none.dbc", "No such file")):
        with pytest.raises(ValueError, match=f"^{name}: .*{said}"):
            dbc_file.load(name, tmp_path)


def test_without_cantools_the_extra_is_named(load, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(ValueError, match=r"\[dbc\]"):
        load(PACK)


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("Pack.Voltge", "Pack.Voltage"),
        ("pack.voltage", "Pack.Voltage"),
        ("Pak.Current", "Pack.Current"),
        ("Pack.Speed", "Engine.Speed"),
        ("Battery.Voltage", "Pack.Voltage"),
        ("Voltage", "Pack.Voltage"),
        ("Sped", "Engine.Speed"),
        ("Pack_Voltage", "Pack.Voltage"),
    ],
)
def test_the_nearest_name(load, wrong, right):
    assert load(PACK).suggest(wrong) == f'did you mean "{right}"?'


WORDS = re.findall(r"\w+|\s+|.", PACK)
ODD_WORDS = [
    "",
    "0",
    "-1",
    "1.5",
    "64",
    "1e99",
    "M",
    "m1",
    "m1M",
    '"',
    ";",
    "\n",
    "SG_",
    "BO_",
    "Pair",
    "Cells",
]


@given(
    st.lists(st.tuples(st.integers(0, len(WORDS) - 1), st.sampled_from(ODD_WORDS)), min_size=1, max_size=3)
)
def test_a_damaged_file_is_refused_by_line_or_can_be_drafted_and_read(tmp_path, changes):
    changed = dict(changes)
    (tmp_path / "x.dbc").write_text("".join(changed.get(at, word) for at, word in enumerate(WORDS)))
    try:
        file = dbc_file.load("x.dbc", tmp_path)
    except ValueError as error:
        assert re.match(r"x.dbc:(\d+: | it has no message)", str(error))
        return
    signals = [each for each in file.signals.values() if not each.flaw]
    entries = [
        edit.value_as_text(entry)[1:-1] for entry in register_draft.entries(file, signals, 0, all_j1939=False)
    ]
    plant = Site(route(entries, keys=f', dbc = "{tmp_path}/x.dbc"'))
    for message in {each.message for each in signals}:
        plant.hear(f"{message.can_id:0{8 if message.extended else 3}X}#0001020304050607", 1)
    states = {entry["state"] for entry in plant.router.status("lan-bus", 1)["entries"]}
    assert "ok" in states and "too-large" not in states
