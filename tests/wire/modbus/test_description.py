import pytest

from sgcan.wire.modbus.description import contents, describe


@pytest.mark.parametrize(
    ("message", "asked", "text"),
    [
        ("01 03 0064 0002", "", "unit 1 read holding registers: 2 from 100"),
        ("01 03 04 0001 FFFF", "", "unit 1 read holding registers: [1, 65535]"),
        ("01 01 01 05", "01 01 0000 0003", "unit 1 read coils: [on, off, on]"),
        (
            "01 01 01 05",
            "",
            "unit 1 read coils: 2 bytes",
        ),  # Only the request says how many of the bits count.
        # This reply has the length of a request.
        ("01 02 03 01 0001", "01 02 0000 0011", "unit 1 read discrete inputs: [on" + ", off" * 7 + ", ...]"),
        ("01 05 0007 FF00", "", "unit 1 write coil 7 = on"),
        ("01 05 0007 0000", "", "unit 1 write coil 7 = off"),
        ("01 06 0007 FF00", "", "unit 1 write register 7 = 65280"),
        ("01 0F 0007 0002 01 02", "", "unit 1 write coils: 2 from 7 = [off, on]"),
        ("01 10 0007 0001 02 0009", "", "unit 1 write registers: 1 from 7 = [9]"),
        ("01 10 0007 0001", "01 10 0007 0001 02 0009", "unit 1 write registers: 1 from 7"),
        ("01 83 02", "01 03 0000 0001", "unit 1 read holding registers: exception 02"),
        ("01 41 AA BB", "", "unit 1 function 65: 2 bytes"),
    ],
)
def test_a_message_in_words(message, asked, text):
    assert describe(bytes.fromhex(message), bytes.fromhex(asked)) == text


def test_all_values_with_their_address():
    asked, reply = bytes.fromhex("01 02 0010 0011"), bytes.fromhex("01 02 03 01 0001")
    assert contents(reply, asked) == (16, ["on", *["off"] * 15, "on"])
    assert contents(bytes.fromhex("01 17 0000 0001 0020 0001 02 0005")) == (32, [5])
