from sgcan.wire.modbus import rtu
from sgcan.wire.serial.damage import Damaged
from sgcan.wire.serial.echo import EchoRemover

h = bytes.fromhex


def test_an_echo_is_removed_exactly():
    echo, write = EchoRemover(), rtu.add_crc(h("01 06 0001 0003"))
    echo.sent(write, deadline=1)
    assert echo.feed([write[:3]], 0) == []
    assert echo.feed([write[3:] + write], 0) == [write]  # The reply to function 6 is the same again.
    assert (echo.deadline, echo.faults) == (None, 0)


def test_a_missing_echo_costs_no_input():
    echo = EchoRemover()
    echo.sent(b"request", deadline=1)
    assert echo.feed([b"ANSWER!"], 0.5) == []
    assert (echo.feed([], 1), echo.faults) == ([b"ANSWER!"], 1)


def test_damage_keeps_its_place_around_an_echo():
    echo = EchoRemover()
    echo.sent(b"request", deadline=1)
    assert echo.feed([b"req", Damaged(b"U"), b"estA", Damaged(b"N"), b"SWER"], 0) == []
    passed = [(type(piece), piece) for piece in echo.feed([], 1)]
    assert passed == [(bytes, b"A"), (Damaged, b"N"), (bytes, b"SWER")]
