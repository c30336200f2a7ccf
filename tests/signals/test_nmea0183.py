import functools
import operator

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.signals import nmea0183
from sgcan.signals.no_value import NoValue


def sentence(text):
    return f"${text}*{functools.reduce(operator.xor, text.encode()):02X}".encode()


def read(text):
    values = nmea0183.values_in(sentence(text))
    return {name[4:]: value.state if isinstance(value, NoValue) else value for name, value in values.items()}


def test_a_fix():
    assert nmea0183.values_in(b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47") == {
        "GGA.latitude": 48.1173,
        "GGA.longitude": 11.516666667,
        "GGA.altitude": 545.4,
        "GGA.hdop": 0.9,
        "GGA.quality": 1,
        "GGA.satellites": 8,
    }


@pytest.mark.parametrize("tail", ["", ",A", ",D,V"])  # Receivers say V for "no navigational status".
def test_south_and_west_are_negative_from_any_talker_and_version(tail):
    assert read(f"GNRMC,123519,A,3351.000,S,07030.000,W,022.4,,020127,,{tail}") == {
        "latitude": -33.85,
        "longitude": -70.5,
        "speed": 22.4,
        "course": "not-available",
        "time": "2027-01-02T12:35:19+00:00",
    }


@pytest.mark.parametrize(
    "text",
    [
        "GPRMC,123519,V,4807.038,N,01131.000,E,0,0,020127,,",
        "GPRMC,123519,A,4807.038,N,01131.000,E,0,0,020127,,,E",
        "GPGLL,4807.038,N,01131.000,E,123519,V,N",
        "GNGNS,123519,4807.038,N,01131.000,E,NN,00,,,,,",
        "GPVTG,0,T,,M,0.0,N,0.0,K,N",
        "TIROT,3.5,V",
        "WIMWV,45,R,10,N,V",
    ],
)
def test_no_fix_is_no_value(text):
    assert set(read(text).values()) == {"no-fix"}


@pytest.mark.parametrize("quality", [0, 6, 7, 8])
def test_with_no_real_fix_only_the_quality_and_the_satellites_stay(quality):
    found = read(f"GPGGA,123519,4807.038,N,01131.000,E,{quality},03,0.9,545.4,M,46.9,M,,")
    assert [*found.values()] == ["no-fix"] * 4 + [quality, 3]


@pytest.mark.parametrize("latitude", [",", "4807.038,", "4807.038,X", "9907.0,N", "4861.0,N", "nan,N"])
def test_an_empty_or_odd_position_is_not_the_equator(latitude):
    assert read(f"GPGLL,{latitude},01131.000,E,123519,A")["latitude"] == "not-available"


def test_a_number_in_another_unit_is_no_value():
    assert [read(f"YXMTW,70.0,{letter}")["temperature"] for letter in "CF"] == [70, "not-available"]
    assert (
        read("GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,F,46.9,M,,")["altitude"] == "not-available"
    )


def test_the_two_winds_are_kept_apart_and_given_in_knots():
    assert read("WIMWV,45,R,18.52,K,A") == {"angle": 45, "speed": 10}
    assert read("WIMWV,90,T,10,M,A") == {"true_angle": 90, "true_speed": 19.438}


@pytest.mark.parametrize(
    "line", [b"$GPHDT,274.07,T*04", b"$GPHDT,274.07,T", b"274.07,T*03", b"$GPHDT,\xff*00"]
)
def test_a_bad_or_missing_checksum_is_refused(line):
    with pytest.raises(ValueError):
        nmea0183.values_in(line)


def test_other_sentences_give_nothing():
    assert read("GPGSV,3,1,11") == read("PGRMC,A,218.8") == read("PUBX,00") == {}
    assert nmea0183.values_in(b"!AIVDM,1,1,,A,13aG,0*00") == {}


FIELDS = st.sampled_from(["", "A", "N", "R", "1", "4807.038", "-1.5", "nan", "inf", "1e999", "x", "020127"])


@given(st.sampled_from([*nmea0183.SENTENCES]), st.lists(FIELDS, min_size=1, max_size=20))
def test_any_fields_give_finite_numbers_or_a_reason(kind, fields):
    values = read(",".join([f"GP{kind}", *fields])).values()
    assert all(isinstance(value, str) or abs(value) < 1e9 for value in values)
