from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sgcan import parse_profile
from sgcan.profile import describe
from sgcan.tester.sniff import profile_lines
from sgcan.tester.sniff.contents import recognize
from sgcan.tester.sniff.line_search import BAUDRATES, LineSearch
from sgcan.wire.modbus import rtu
from tests.tester.learn.box import Uart
from tests.tester.sniff.wire import Wire, binary, framed, gps, modbus, modbus_ascii, scale


def search(wire, baudrates=BAUDRATES):
    found = LineSearch(wire, baudrates, lambda _: None).run(gather_s=5)
    assert wire.now < 85
    return found


TALKERS = (
    st.sampled_from([scale, gps, framed, modbus, modbus_ascii]),
    st.sampled_from([rate for rate in BAUDRATES if rate >= 1200]),
    st.sampled_from(
        [(8, "none", 1), (8, "none", 2), (8, "even", 1), (8, "odd", 1), (7, "even", 1), (7, "odd", 2)]
    ),
    st.sampled_from([0.1, 0.5, 1]),
    st.floats(0, 1),
)


@pytest.mark.parametrize("examples", [40, pytest.param(150, marks=pytest.mark.slow)])
def test_a_device_that_talks_once_a_second_or_more(examples):
    settings(max_examples=examples)(given(*TALKERS)(check_talker))()


def check_talker(message, baud, shape, period, phase):
    uart = Uart(baud, 8 if message is modbus else shape[0], *shape[1:])
    found = search(Wire(uart, message, period, phase))
    assert (found.baudrate, found.data_bits, found.parity, found.guesses) == (*uart[:3], ["stop_bits"])
    assert (found.contents.kind, found.contents.delimiter, found.contents.units) == {
        modbus: ("modbus-rtu", None, (3, 4, 17)),
        modbus_ascii: ("modbus-ascii", None, (3, 4, 17)),
        framed: ("text", b"\x03", ()),
    }.get(message, ("text", b"\r\n", ()))
    profile = parse_profile(profile_lines.of_line("/dev/ttyUSB0", found))
    assert profile.ports["line"].baudrate == baud and not list(describe.warnings(profile))


def test_a_device_that_talks_every_five_seconds():
    assert search(Wire(Uart(4800), gps, period=5)).baudrate == 4800


@pytest.mark.parametrize(
    ("line", "delimiter"),
    [
        (b"+0000.00\r", b"\r"),
        (b"     0\r", b"\r"),
        (b"R100\n", b"\n"),
        (b"0\r\n", b"\r\n"),
        ("T=21.5°C\r".encode(), b"\r"),
        ("毛重: 3.5 公斤\r\n".encode("gbk"), b"\r\n"),
        (gps(0) + Random(1).randbytes(42), b"\r\n"),
    ],
)
@pytest.mark.parametrize("period", [0.1, 1])
def test_lines_that_never_change_or_are_not_all_ascii(line, delimiter, period):
    found = search(Wire(Uart(2400), lambda _: line, period, has_parity=False))
    assert (found.baudrate, found.contents.delimiter, found.data_bits) == (2400, delimiter, 8)


@pytest.mark.parametrize("pause", [0.02, 0.075, 0.2])
def test_a_line_that_dribbles_in(pause):
    found = search(Wire(Uart(4800), lambda n: scale(0)[n % 19 :][:1], pause))
    assert (found.baudrate, found.parity, found.contents.delimiter) == (4800, "none", b"\r\n")


def test_garbage_that_looks_like_a_reading_does_not_use_the_time_up():
    wire = Wire(Uart(28800), scale, period=0.1, phase=0)  # At 1200 baud, it is an endless run of spaces.
    assert search(wire).baudrate == 28800


def test_characters_of_nine_bits():
    found = search(Wire(Uart(9600, 7), scale))
    assert (found.baudrate, found.data_bits, found.parity) == (9600, 7, "none")


@pytest.mark.parametrize("port", [{"has_parity": False}, {"reports_errors": False}])
def test_without_errors_to_go_by_only_seven_bit_text_shows_its_parity(port):
    assert search(Wire(Uart(2400, 8, "odd"), scale, **port)).guesses == ["parity", "stop_bits"]
    found = search(Wire(Uart(2400, 7, "odd"), scale, **port))
    assert (found.data_bits, found.parity, found.guesses) == (7, "odd", ["stop_bits"])


def test_an_unknown_protocol_is_a_guess_by_its_errors_or_nothing():
    found = search(Wire(Uart(19200, 8, "even"), binary, period=0.5))
    assert (found.baudrate, found.parity, found.contents) == (
        19200,
        "even",
        None,
    ) and "baudrate" in found.guesses
    found = search(Wire(Uart(19200), binary, reports_errors=False))
    assert (
        (found.baudrate, found.makes_sense) == (None, False)
        and found.sample
        and "cannot be told" in found.notes[0]
    )


def test_silence_noise_and_a_rate_that_is_not_on_the_list():
    assert "Nothing was heard" in search(Wire(Uart(), scale, period=1000, phase=0.5)).notes[0]
    assert search(Wire(Uart(), lambda n: Random(n).randbytes(40), has_parity=False)).baudrate is None
    assert search(Wire(Uart(76800), scale, has_parity=False)).baudrate is None
    assert search(Wire(Uart(76800), scale), [76800]).baudrate == 76800


def test_a_port_that_ignores_its_rate():
    wire = Wire(Uart(), scale, has_parity=False)
    wire.set = lambda line_format: Wire.set(wire, line_format._replace(baudrate=9600))
    found = search(wire)
    assert (found.baudrate, found.contents.delimiter) == (None, b"\r\n") and "at any rate" in found.notes[0]


@pytest.mark.parametrize(
    ("bursts", "delimiter"),
    [
        ([b"12.5 kg\r12.6 kg\r"], b"\r"),
        ([b"a = 1\r\n\r\nb = 2\r\n\r\n"], b"\r\n"),
        ([b"\x02 12.5\x03\r\n"] * 2, b"\r\n"),
        ([b"\x02 12.5\x03K", b"\x02 12.6\x03L", b"\x02"], None),
        ([b"=00125;", b"=00126;", b"=0"], b";"),
        (["重量 12.5\n重量 12.6\n".encode()], b"\n"),
    ],
)
def test_the_delimiter(bursts, delimiter):
    assert recognize(bursts).delimiter == delimiter


def test_a_vendors_function_between_silences():
    found = recognize([rtu.add_crc(b"\x09\x41\xaa"), rtu.add_crc(b"\x09\x41\xbb\xcc")])
    assert (found.kind, found.is_sure, found.units) == ("modbus-rtu", True, (9,))


@given(st.lists(st.binary(min_size=1, max_size=300), max_size=4))
def test_a_delimiter_that_is_named_is_in_the_text(bursts):
    found = recognize(bursts)
    assert not (found and found.delimiter) or found.delimiter in found.sample
