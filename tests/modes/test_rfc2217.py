import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.contract.events import ChangeLine, ClosePeer, DiscardOutput, Send
from sgcan.contract.line import LineState, ModemLines
from tests.modes.events import dropped, on_line, sent
from tools.exercise import LINE, SERVER, new_mode

PROFILE = LineState(9600, 8, "none", 1, "none", dtr=True, rts=True, sends_break=False)
FAST = PROFILE._replace(baudrate=19200)
A, B = "a", "b"


def command(text):
    return bytes.fromhex(f"FF FA 2C {text} FF F0")


SET_FAST = command("01 00004B00")


def started(**keys):
    mode = new_mode("raw", (LINE, SERVER), rfc2217=True, **keys)
    mode.line = PROFILE
    mode.peers_joined([A, B])
    return mode


def to(peer, events):
    return b"".join(e.data for e in events if isinstance(e, Send) and e.side == 1 and e.peer in (peer, None))


def test_a_client_is_offered_binary_both_ways_and_the_option():
    mode = new_mode("raw", (LINE, SERVER), rfc2217=True)
    greeting = to(A, mode.peers_joined([A]))
    assert all(bytes.fromhex(offer) in greeting for offer in ("FFFB00", "FFFD00", "FFFB2C"))
    assert mode.peers_joined([A]) == []


def test_ff_crosses_both_ways():
    mode = started()
    assert to(A, mode.feed(0, b"\xff\x01\xff", 0)) == b"\xff\xff\x01\xff\xff"
    assert on_line(mode.feed(1, b"\x01\xff", 0, A) + mode.feed(1, b"\xff\r\0", 0, A)) == ["01", "FF 0D 00"]


@pytest.mark.parametrize("cut", range(12))
def test_the_nul_after_a_cr_is_no_data_from_a_client_that_refuses_binary(cut):
    mode, typed = started(), b"\xff\xfc\0A\r\0\0B\r\n\0"
    assert (
        b"".join(sent(mode.feed(1, typed[:cut], 0, A) + mode.feed(1, typed[cut:], 0, A), 0))
        == b"A\r\0B\r\n\0"
    )
    assert on_line(mode.feed(1, b"\xff\xfb\0\r\0", 0, A) + mode.feed(1, b"\r\0", 0, B)) == ["0D 00", "0D 00"]


@pytest.mark.parametrize(
    ("asked", "answer"),
    [
        ("00", "64 736763616E"),
        ("01 00000000", "65 00002580"),
        ("01 00002580", "65 00002580"),
        ("02 00", "66 08"),
        ("02 09", "66 08"),
        ("03 00", "67 01"),
        ("04 00", "68 01"),
        ("05 00", "69 01"),
        ("05 04", "69 06"),
        ("05 07", "69 08"),
        ("05 0A", "69 0B"),
        ("05 0D", "69 0E"),
        ("05 10", "69 0E"),
        ("05 13", "69 01"),
        ("0B FFFF", "6F FFFF"),
    ],
)
def test_what_changes_nothing_is_answered_at_once(asked, answer):
    assert started().feed(1, command(asked), 0, A) == [Send(1, command(answer), peer=A)]


def test_data_on_either_side_of_a_change_stays_there():
    mode = started()
    events = mode.feed(1, b"slow" + SET_FAST + b"fast", 0, A)
    assert events == [Send(0, b"slow", divisible_by=1), ChangeLine("baudrate", 19200)]
    events = mode.change_ended(FAST, 1)
    assert (sent(events, 0), to(A, events)) == ([b"fast"], command("65 00004B00"))


def test_a_refusal_is_the_old_value():
    mode = started()
    mode.feed(1, SET_FAST, 0, A)
    assert to(A, mode.change_ended(PROFILE, 0)) == command("65 00002580")


def test_the_line_is_the_first_setters_until_it_has_left():
    mode = started()
    mode.feed(1, command("01 00002580"), 0, A)
    events = mode.feed(1, SET_FAST + command("0C 02"), 0, B)
    assert events == [Send(1, command("65 00002580") + command("70 02"), peer=B)]
    assert mode.peer_left(1, A, 0) == [ChangeLine()]
    assert mode.feed(1, SET_FAST, 0, B) == []
    assert mode.change_ended(PROFILE, 0) == [ChangeLine("baudrate", 19200)]


def test_a_client_that_only_listened_leaves_the_line_alone():
    mode = started()
    mode.feed(1, SET_FAST, 0, A)
    mode.change_ended(FAST, 0)
    assert (mode.peer_left(1, B, 0), mode.owner) == ([], A)


def test_a_purge_overtakes_a_change_that_waits():
    mode = started()
    mode.feed(1, SET_FAST + bytes(5000), 0, A)
    assert mode.is_full
    events = mode.feed(1, command("0C 03") + b"kept", 0, A)
    assert (events[0], dropped(events), mode.is_full) == (DiscardOutput(), [("purged", 1)], False)
    assert sent(mode.change_ended(FAST, 0), 0) == [b"kept"]


def test_modem_lines_go_to_clients_that_took_the_option():
    mode = started()
    assert to(A, mode.feed(1, bytes.fromhex("FF FD 2C"), 0, A)) == command("6B 00")
    events = mode.modem_changed(ModemLines(cts=True, dcd=True))
    assert (to(A, events), to(B, events)) == (command("6B 99"), b"")


def test_a_suspended_client_gets_its_data_later_or_is_closed():
    mode = started()
    mode.feed(1, command("08"), 0, A)
    events = mode.feed(0, b"\xff", 0)
    assert (to(A, events), to(B, events)) == (b"", b"\xff\xff")
    assert to(A, mode.feed(1, command("09"), 0, A)) == b"\xff\xff"
    mode.feed(1, command("08"), 0, A)
    events = mode.feed(0, bytes(70_000), 0)
    assert ClosePeer(A) in events and dropped(events) == [("slow-client", 1)]


@pytest.mark.parametrize(
    "bad", ["FFF0", "FF01", "FFFA FFF0", "FFFA 2C01 00 FFF0", "FFFA 2C05 63 FFF0", "FFFA 18 FFF0"]
)
def test_a_malformed_command_loses_nothing_else(bad):
    events = started().feed(1, b"a" + bytes.fromhex(bad) + b"b", 0, A)
    assert (sent(events, 0), dropped(events)) == ([b"a", b"b"], [("bad-telnet", len(bytes.fromhex(bad)))])


def test_a_command_without_end_closes_its_client():
    events = started().feed(1, b"\xff\xfa" + bytes(1000), 0, A)
    assert (events[-1], dropped(events), sent(events, 0)) == (ClosePeer(A), [("bad-telnet", 1000)], [])


def test_a_delimiter_works_with_it():
    mode = started(delimiter=[0xFF])
    assert sent(mode.feed(0, b"a\xffb", 0), 1) == [b"a\xff\xff"]
    assert sent(mode.tick(mode.deadline), 1) == [b"b"]


PIECES = st.one_of(
    st.binary(max_size=4),
    st.sampled_from([b"\xff", b"\xff\xfa\x2c", b"\xff\xf0", b"\xff\xfb", b"\xff\xfd"]),
    st.builds(lambda a, b: command(f"{a:02X}{b:02X}"), st.integers(0, 13), st.integers(0, 20)),
)


@given(st.lists(PIECES, max_size=30).map(b"".join), st.sets(st.integers(1, 200)))
def test_any_input_gives_the_line_the_same_however_it_is_cut(data, cuts):
    def result(pieces):
        mode, events = started(), []
        for piece in pieces:
            events += (new := mode.feed(1, piece, 0, A))
            while any(isinstance(event, ChangeLine) for event in new):
                events += (new := mode.change_ended(PROFILE, 0))
        return b"".join(sent(events, 0)), [event for event in events if isinstance(event, ChangeLine)]

    data = data.replace(b"\x0c", b"")  # A purge takes whatever happens to wait.
    edges = [0, *sorted(cuts), 1000]
    assert result(data[a:b] for a, b in itertools.pairwise(edges)) == result([data])
