import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.profile.sources import compiled
from sgcan.signals.patterns import that_fit_no_tail

SCALE = "ST,GS,{w}kg"


@pytest.mark.parametrize(
    ("pattern", "line", "values"),
    [
        (SCALE, b"ST,GS,+  12.345kg", {"w": 12.345}),
        (SCALE, b"ST,GS,-  450.38 kg", {"w": -450.38}),
        (SCALE, b"  ST,GS,+0012,345kg \t", {"w": 12.345}),
        (SCALE, b"ST,GS,-00000kg", {"w": 0}),
        (SCALE, b"ST,GS,  12.kg", {"w": 12.0}),
        (SCALE, b"ST,GS,-.5kg", {"w": -0.5}),
        ("{v}", b"+1.234500E+02", {"v": 123.45}),
        ("{v}", b"18446744073709551615", {"v": 2**64 - 1}),
        ("{x}E{y}", b"12E3", {"x": 12, "y": 3}),
        ("S S {w} g", b"S     S100.00g", {"w": 100.0}),
        ("{s:text},{k:text},{w}{u:text}", b"US, NT,- 1.5 lb", {"s": "US", "k": "NT", "w": -1.5, "u": "lb"}),
        ("{s:text} {w} kg", b"ST-12345.6 kg", {"s": "ST", "w": -12345.6}),
        ("{s:text} T {w}", b"ST T 5", {"s": "ST", "w": 5}),
        ("{} {w} kg", b"ST,GS,-  450.38 kg", {"w": -450.38}),
        ("{} {w} kg", b"-  450.38 kg", {"w": -450.38}),
        ("{} {} {t}", b"2027-01-02 10:15:00 -3.5", {"t": -3.5}),
        ("{}: {w} {}", b"Gross weight: 7 kg (stable)", {"w": 7}),
        ("ST,{},{w}kg", b"ST,GS,12,5kg", {"w": 12.5}),
        ("{},{t},{}", b",21.5,x,y", {"t": 21.5}),
        ("{a},{b}", b"1,2", {"a": 1, "b": 2}),
        ("{a};{b}", b"1,5;2,5", {"a": 1.5, "b": 2.5}),
        ("{w},kg", b"12,5,kg", {"w": 12.5}),
        ("{d}.{m}.{y}", b"02.01.2027", {"d": 2, "m": 1, "y": 2027}),
        ("0{a}{b}", b"0+1.2-3.4", {"a": 1.2, "b": -3.4}),
        (r"\x02{w}\xB0C", b"\x0221\xb0C", {"w": 21}),
        ("重量 {重量}", "重量 3".encode(), {"重量": 3}),
        ('{{"w":{w}}}', b'{"w": 4}', {"w": 4}),
        ("(a+) {w}\r\n", b"(a+) 1", {"w": 1}),
        ("OK", b"OK", {}),
    ],
)
def test_a_line_gives_its_values(pattern, line, values):
    found = compiled(pattern).values_in(line)
    assert found == values and list(map(type, found.values())) == list(map(type, values.values()))


@pytest.mark.parametrize(
    ("pattern", "line"),
    [
        *((SCALE, b"ST,GS,%bkg" % x) for x in (b"", b"-", b"----", b"nan", b"1 2", b"1.2.3", b"--1", b"1_0")),
        (SCALE, b"OL,GS,+9999.999kg"),
        (SCALE, b"ST,GS,1kg?"),
        (SCALE, b"xST,GS,1kg"),
        ("{v}", b"+9.90000E+37"),
        ("{v}", b"1e999"),
        ("{a} {b}", b"1234"),
        ("{a}{b}", b"1.2.3"),
        ("{a},{b}", b"1,5,2"),
        *(("{w} {}", line) for line in (b"1,234.5 kg", b"1'234.5 kg", b"12:30:05", b"02/01/27")),
        ("{w} {u:text}", b"450.38-kg"),
        ("ST,{},{w}kg", b"ST,GS,1,234.5kg"),
        ("{},{t},{}", b"A,ERR,55,7"),
    ],
)
def test_no_value_is_found_in_a_part_of_a_number_or_in_another_column(pattern, line):
    assert compiled(pattern).values_in(line) is None


@pytest.mark.parametrize("pattern", ["{w", "w}", "{w:d}", "{a b}", "{w}{w}", r"\q{w}"])
def test_a_mistake_in_a_pattern_is_refused(pattern):
    with pytest.raises(ValueError):
        compiled(pattern)


@pytest.mark.parametrize("field", ["{}", "{} ", "{},", "{n%d} ", "{n%d:text} ", "{} 1 ", " {}{n%d}"])
@pytest.mark.parametrize("unit", [b" ", b"1", b"1 ", b"1,", b"- "])
def test_no_pattern_backtracks(field, unit):
    """With fields that could be tried at other lengths, this would not end."""
    pattern = "".join(field.replace("%d", str(n)) for n in range(80)) + "!"
    assert compiled(pattern).values_in(b"1" + unit * 500 + b"?") is None


@given(st.decimals(-(10**6), 10**6, places=3), st.integers(0, 6), st.sampled_from(".,"), st.booleans())
def test_a_number_reads_the_same_however_it_is_padded(number, spaces, mark, has_plus):
    sign = "-" if number < 0 else "+" * has_plus
    line = f"ST,GS,{sign}{' ' * spaces}{abs(number):09f}kg".replace(".", mark)
    assert compiled(SCALE).values_in(line.encode()) == {"w": float(number)}


def test_only_a_word_that_comes_nowhere_else_shows_the_start_of_a_line():
    patterns = [compiled(text) for text in (SCALE, "{n} kg", "NET {n}", "T {t}")]
    assert that_fit_no_tail(patterns) == [patterns[0], patterns[2]]
