import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan import parse_profile
from sgcan.tester.sniff import profile_lines, suggestions


@pytest.mark.parametrize(
    ("sample", "patterns"),
    [
        (b"ST,GS,+  12.345kg\r\nST,GS,-   0.005kg\r\nST,GS,+ 1", ["ST,GS,{value1}kg"]),
        (b"ST,GS, 12,5 kg\r", ["ST,GS, {value1} kg"]),
        (b"ST 1\nST 1\nUS 2\n", ["ST {value1}", "US {value2}"]),
        (b"2027-01-02 10:15:00 CH1 21.5\xb0C\n", [r"{} {} CH1 {value1}\xB0C"]),
        (b'\x02{"a":1,"b":2}\n', [r'\x02{{"a":{value1},"b":{value2}}}']),
        (b"W0012345\n1,2,3\n", ["W{value1}", "{value2},{value3},{value4}"]),
        (b"hello\n", []),
        (b"  12.5-kg\n  12.5 kg\n", []),
        (b"1,234.5 lb\n", []),
    ],
)
def test_a_pattern_for_each_kind_of_line(sample, patterns):
    assert suggestions.patterns_for(suggestions.whole_lines(sample, b"\r\n")) == patterns


def suggested(sample, ending):
    lines = profile_lines._source(sample, ending)
    return parse_profile(
        "\n".join(['ports.line = { type = "serial", device = "/dev/x" }', *lines])
    ).sources.get("device")


def test_nmea_and_a_delimiter_are_named():
    assert suggested(b"$GPHDT,274.07,T*03\r\n", b"\r\n").protocol == "nmea0183"
    assert suggested(b"\x02 1.5\x03", b"\x03").delimiter == b"\x03"


@given(st.lists(st.sampled_from([bytes([n]) for n in b"12.,- :+'\\{}E\n\n\x02\xff\"#"]), max_size=40))
def test_whatever_is_suggested_loads_and_matches_a_line(parts):
    sample = b"".join(parts)
    if source := suggested(sample, b"\n"):
        lines = suggestions.whole_lines(sample, b"\n")
        assert all(any(map(pattern.values_in, lines)) for pattern in source.compiled)
