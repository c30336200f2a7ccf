import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.profile.filter import Filter
from sgcan.profile.filter_words import in_words, patterns
from sgcan.wire.can.frame import Frame, max_id
from tools.rig import SERVER, VIRTUAL, profile


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({}, "all standard IDs; all extended IDs"),
        (
            {"standard": {"accept": [1, 0xF7]}, "extended": "none"},
            "standard IDs 0x001-0x0F7; no extended IDs",
        ),
        (
            {"standard": {"reject": [0, 0x7FE]}, "extended": {"reject": [1, 2]}},
            "standard IDs 0x7FF; extended IDs 0x00000000, 0x00000003-0x1FFFFFFF",
        ),
        (
            {"code": "00 00 00 05", "mask": "00 00 07 FF"},
            "all standard IDs; extended IDs 0x00000000-0x000007FF",
        ),
        (
            {"extended": "none", "mode": "dual", "code": "00 00 00 10", "mask": "00 00 00 0F"},
            "standard IDs 0x000, 0x010-0x01F; no extended IDs",
        ),
        (
            {"extended": "none", "code": "00 00 01 01", "mask": "00 00 00 FE"},
            "standard IDs matching binary 001xxxxxxx1; no extended IDs",
        ),
        (
            {"extended": "none", "layout": "sja1000", "code": "24 60 A0 00", "mask": "00 0F 0F FF"},
            "standard IDs matching 0x123 in a data frame whose byte 0 is binary 1010xxxx; no extended IDs",
        ),
    ],
)
def test_words(table, words):
    assert in_words([Filter.model_validate(table)]) == words


WORD = st.integers(0, 2**32 - 1)


@given(WORD, WORD, WORD, WORD, st.booleans(), st.sampled_from(["single", "dual"]), st.booleans())
def test_the_words_agree_with_the_filter(code, some, more, flips, extended, mode, sja1000):
    mask = some | more | (0x0010000F | 0xFFFF * (mode == "single") | 0x10 | 0xF0000) * sja1000  # IDs alone.
    layout = "sja1000" if sja1000 else "right-aligned"
    part = Filter.model_validate(
        {"code": f"{code:08X}", "mask": f"{mask:08X}", "mode": mode, "layout": layout}
    )
    ways, words = patterns(part, extended), in_words([part]).split("; ")[extended]
    for can_id in [*(way.code ^ flips & ~way.compared for way in ways), *(way.code ^ flips for way in ways)]:
        can_id &= max_id(extended)
        passes = all(test(Frame(can_id, b"", extended=extended)) for test in part.predicates())
        named = words.startswith("all") or any(
            int(low, 16) <= can_id <= int(high or low, 16)
            for low, high in re.findall(
                r"0x([0-9A-F]+)(?:-0x([0-9A-F]+))?\b", re.sub(r"binary \w+", "", words)
            )
        )
        for bits in re.findall(r"binary (\w+)", words):
            named |= bool(re.fullmatch(bits.replace("x", "."), f"{can_id:0{len(bits)}b}"))
        assert named == passes


def test_check_shows_the_filters_of_ports_and_routes(sgcan, tmp_path):
    routes = [
        'a bus mode = "frames", filter = { standard = { reject = [0x10, 0x1F] } }',
        'b bus mode = "frames"',
        'c plain mode = "modbus-tcp"',
    ]
    bus = VIRTUAL + ', filter = { standard = { accept = [1, 0xF7] }, extended = "none" }'
    (tmp_path / "p.toml").write_text(profile(routes, a=SERVER, b=SERVER, c=SERVER, bus=bus, plain=VIRTUAL))
    assert [line for line in sgcan("check", tmp_path / "p.toml").stdout.splitlines() if line[0] == " "] == [
        "  its filter passes standard IDs 0x001-0x0F7; no extended IDs",
        "  from bus it hears standard IDs 0x001-0x00F, 0x020-0x0F7; no extended IDs",
        "  from plain it hears standard IDs 0x000-0x0FF; no extended IDs",
    ]
