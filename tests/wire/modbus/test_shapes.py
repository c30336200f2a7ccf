import pytest

from sgcan.wire.modbus import shapes

h = bytes.fromhex
# The examples in section 6 of the application protocol, behind an address.
REQUESTS = [
    "01 01 0013 0013",
    "01 02 00C4 0016",
    "01 03 006B 0003",
    "01 04 0008 0001",
    "01 05 00AC FF00",
    "01 06 0001 0003",
    "01 07",
    "01 08 000B 0000",
    "01 0B",
    "01 0C",
    "01 0F 0013 000A 02 CD01",
    "01 10 0001 0002 04 000A 0102",
    "01 11",
    "01 14 0E 06 0004 0001 0002 06 0003 0009 0002",
    "01 15 0D 06 0004 0007 0003 06AF 04BE 100D",
    "01 16 0004 00F2 0025",
    "01 17 0003 0006 000E 0003 06 00FF 00FF 00FF",
    "01 18 04DE",
    "01 2B 0E 01 00",
]


@pytest.mark.parametrize("request_", [h(text) for text in REQUESTS], ids=REQUESTS)
def test_a_known_request_has_one_length(request_):
    assert shapes.is_surely_request(request_) and not shapes.is_only_reply(request_)
    assert not shapes.has_wrong_length(request_)
    others = [request_[:cut] for cut in range(3, len(request_))] + [request_ + bytes(n) for n in (1, 2, 8)]
    assert [other for other in others if not shapes.has_wrong_length(other)] == []


@pytest.mark.parametrize(
    "request_",
    [
        "01 10 0001 0002 02 000A",
        "01 10 0001 0001 04 000A 0102",
        "01 0F 0013 000A 01 CD",
        "01 17 0003 0006 000E 0003 02 00FF",
        "01 14 0F 06 0004 0001 0002 01 06 0001 0003 980B",
        "01 15 0B 06 0004 0007 0003 06AF 04BE",
    ],
)
def test_counts_that_disagree(request_):
    assert shapes.has_wrong_length(h(request_))


def test_wide_registers_may_have_more_data_but_not_less():
    assert not shapes.has_wrong_length(h("01 10 1389 0001 04 000A 0102"), wide_registers=True)
    assert shapes.has_wrong_length(h("01 10 0001 0002 02 000A"), wide_registers=True)


@pytest.mark.parametrize("message", ["01 41", "01 41 AABB", "01 2B 0D 00", "01 08 0000 A537 A537"])
def test_other_requests_may_have_any_length(message):
    assert not shapes.has_wrong_length(h(message))


@pytest.mark.parametrize("reply", ["01 03 02 1234", "01 83 02", "01 10 0001 0002", "01 07 6D", "01 01 01 05"])
def test_replies(reply):
    assert shapes.is_only_reply(h(reply)) and not shapes.is_surely_request(h(reply))


@pytest.mark.parametrize(
    ("request_", "message", "may_be"),
    [
        ("01 04 0001 0001", "01 04 0C 000102030405060708090A0B", True),
        ("01 06 0100 0005", "05 06 0100 0005", True),
        ("00 03 0000 0001", "07 03 02 1234", True),
        ("01 04 0001 0001", "01 04 0001 0001", False),
        ("01 41 AA", "01 41 AA", False),
        ("01 04 0001 0001", "02 03 0000 0001", False),
        ("01 06 0100 0005", "02 06 0001 0003", False),
    ],
)
def test_a_bent_reply_is_anything_but_an_echo_or_a_request(request_, message, may_be):
    assert shapes.is_nonstandard_reply(h(request_), h(message)) == may_be
