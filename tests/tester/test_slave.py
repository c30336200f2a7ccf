import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.signals.maps.tables import Table
from sgcan.tester.shared_line import request_at_end
from sgcan.tester.slave import Devices
from sgcan.wire.modbus import rtu

H = bytes.fromhex


def converse(devices, transcript):
    for line in transcript.strip().splitlines():
        request, reply = line.split(">")
        assert devices.answer(H(request)).hex(" ") == H(reply).hex(" "), line


def test_the_pattern_writes_and_refusals():
    transcript = """
        02 04 0001 0002                    > 02 04 04 07D1 07D2
        02 02 0000 0009                    > 02 02 02 92 00
        02 10 0008 0002 04 0007 0008       > 02 10 0008 0002
        02 16 0008 00F2 0025               > 02 16 0008 00F2 0025
        02 17 0008 0002 0009 0001 02 0009  > 02 17 04 0007 0009
        01 03 0008 0001                    > 01 03 02 0000
        02 0F 0001 0002 01 02              > 02 0F 0001 0002
        02 05 0000 FF00                    > 02 05 0000 FF00
        02 01 0000 0003                    > 02 01 01 05
        02 03 0009 0002                    > 02 83 02
        02 03 0000 007E                    > 02 83 03
        02 05 0000 1234                    > 02 85 03
        02 03 0000 0001 00                 > 02 83 03
        02 41 AABB                         > 02 C1 01
        02 08 0000 1234                    > 02 08 0000 1234
    """
    converse(Devices([1, 2], size=10), transcript)


def test_it_makes_nothing_up():
    transcript = """
        01 07                              > 01 87 01
        01 08 0001 0000                    > 01 88 01
        01 08 000B 0000                    > 01 88 01
        01 08 0077 0000                    > 01 88 01
        01 08 0000 1234 5678               > 01 08 0000 1234 5678
        01 0B                              > 01 8B 01
        01 0C                              > 01 8C 01
        01 11                              > 01 91 01
        01 14 07 06 0001 0000 0002         > 01 94 01
        01 15 09 06 0001 0000 0001 1234    > 01 95 01
        01 18 0000                         > 01 98 01
        01 2B 0D 0000                      > 01 AB 01
    """
    converse(Devices([1]), transcript)


def test_a_refused_function_23_writes_nothing():
    transcript = """
        01 17 0009 0002 0000 0001 02 0007       > 01 97 02
        01 17 0000 007E 0000 0001 02 0007       > 01 97 03
        01 17 0000 0000 0000 0001 02 0007       > 01 97 03
        01 17 0000 0001 0000 0000 00            > 01 97 03
        01 17 0000 0001 0009 0002 04 0007 0007  > 01 97 02
        01 03 0000 0001                         > 01 03 02 0000
        01 03 0009 0001                         > 01 03 02 0000
    """
    converse(Devices([1], size=10), transcript)


def test_it_says_what_it_is():
    transcript = """
        07 2B 0E 04 00     > 07 2B 0E 04 83 00 00 01 00 05 736763616E
        07 2B 0E 04 01     > 07 2B 0E 04 83 00 00 01 01 07 736C6176652037
        07 06 0002 0009    > 07 06 0002 0009
        07 2B 0E 03 80     > 07 2B 0E 03 83 00 00 01 80 03 322039
        07 2B 0E 04 03     > 07 AB 02
        07 2B 0E 05 00     > 07 AB 03
    """
    converse(Devices([7]), transcript)
    assert Devices([7]).answer(H("07 2B 0E 01 80")) == Devices([7]).answer(H("07 2B 0E 01 00"))


def test_a_mapped_device_has_nothing_else_and_a_refused_write_changes_nothing():
    contents = {(Table.HOLDING, 0): 2305, (Table.HOLDING, 2): 1, (Table.COILS, 3): 1}
    transcript = """
        01 03 0000 0003               > 01 83 02
        01 04 0000 0001               > 01 84 02
        01 01 0003 0001               > 01 01 01 01
        01 01 0003 0002               > 01 81 02
        01 10 0000 0002 04 0007 0008  > 01 90 02
        01 03 0000 0001               > 01 03 02 0901
        01 06 0000 0000               > 01 06 0000 0000
        01 03 0000 0001               > 01 03 02 0000
        02 03 0000 0001               > 02 03 02 0901
    """
    converse(Devices([1, 2], contents=contents), transcript)


def test_a_broadcast_reaches_every_unit():
    devices = Devices([1, 2])
    devices.broadcast(H("00 06 0000 0005"))
    converse(devices, "01 03 0000 0001 > 01 03 02 0005\n02 03 0000 0001 > 02 03 02 0005")


@given(st.integers(0, 44), st.binary(max_size=12))
def test_any_request_gets_a_reply_to_its_function(function, body):
    reply = Devices([1]).answer(bytes([1, function]) + body)
    assert (reply[0], reply[1] & 0x7F) == (1, function)


@pytest.mark.parametrize("before", ["FF", "00", "02 03 02 12", "07 41 AABB 0102"])
def test_a_request_behind_other_bytes(before):
    assert request_at_end(H(f"{before} 01 03 0000 0001 840A"), [1]) == H("01 03 0000 0001")


@pytest.mark.parametrize(
    "data", ["FF 02 03 0000 0001 8439", "FF 01 03 0000 0001 840A 55", "FF 01 41 AABB 6F1F"]
)
def test_only_a_common_request_for_us_at_the_very_end(data):
    assert rtu.is_frame(H(data)[1:9]) and request_at_end(H(data), [1]) is None
