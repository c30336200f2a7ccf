import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan import ProfileError, parse_profile
from sgcan.profile import delimiter, describe, edit
from tools.rig import SERVER, profile, serial


def text(keys):
    return profile(f'a b mode = "raw", {keys}', a=serial("/dev/ttyS0"), b=SERVER)


def read(written):
    return parse_profile(text(f"delimiter = {written}")).routes["a-b"].delimiter


@pytest.mark.parametrize(
    ("written", "wanted"),
    [
        (r'"\r\n"', "0D0A"),
        (r"'\r\n'", "0D0A"),
        (r'"\u0003"', "03"),
        (r"'\xff\r'", "FF0D"),
        ('{ hex = "FF 0D" }', "FF0D"),
        ("[0xFF, 0]", "FF00"),
        ("0x03", "03"),
        ('" "', "20"),
        (r"'\'", "5C"),
        (r'"OK\r\n"', "4F4B0D0A"),
    ],
)
def test_the_ways_to_write_it(written, wanted):
    assert read(written) == bytes.fromhex(wanted)


@pytest.mark.parametrize(
    "written", ['""', '"0D 0A"', '"ÿ"', r"'\q'", r"'\xF'", "256", "true", "[]", "{ a = 1 }"]
)
def test_what_is_refused_with_a_remedy(written):
    with pytest.raises(ProfileError, match=r"routes.a-b.delimiter: .*(write|use)"):
        read(written)


@given(st.binary(min_size=1, max_size=4))
def test_any_delimiter_survives_being_printed_and_saved(wanted):
    assert read(delimiter.as_toml(wanted)) == wanted
    old, new = text("pack_bytes = 9"), parse_profile(text(f"delimiter = {list(wanted)}"))
    saved = edit.changed(old, tomllib.loads(old), new.as_written())
    assert parse_profile(saved).routes["a-b"].delimiter == wanted


@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ('delimiter = "CRLF"', "literally the characters CRLF"),
        ('delimiter = "0D0A"', "literally the characters 0D0A"),
        ('delimiter = ";", pack_ms = 5', "`pack_ms` does nothing with"),
        ("delimiter_timeout_ms = 5", "`delimiter_timeout_ms` does nothing without"),
    ],
)
def test_warnings(keys, wanted):
    (warning,) = describe.warnings(parse_profile(text(keys)))
    assert wanted in warning


def test_the_summary_has_it_in_place_of_pack_ms():
    *_, route = describe.summary(parse_profile(text('delimiter = ";"')))
    assert route.endswith("raw, pack_bytes 1460, delimiter 3B")


def test_one_that_the_line_cannot_carry():
    line = serial("/dev/ttyS0") + ', data_bits = 7, flow_control = "xon-xoff"'
    loaded = parse_profile(profile('a b mode = "raw", delimiter = [0x13, 0x80]', a=line, b=SERVER))
    bits, xoff = describe.warnings(loaded)
    assert "7 data bits" in bits and "XOFF" in xoff


@pytest.mark.parametrize(
    ("key", "wanted"),
    [
        ('delimiter = ";"', "key of the route"),
        (r'delimiter = "\x03"', "single"),
        ("rtscts = true", "rts-cts"),
    ],
)
def test_likely_slips_on_a_port(key, wanted):
    with pytest.raises(ProfileError, match=wanted):
        parse_profile(profile(a=f"{serial('/dev/ttyS0')}, {key}"))
