import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan import parse_profile
from sgcan.profile import dbc_file, describe, edit, register_draft
from tools.rig import SERVER, VIRTUAL, profile

SIGNAL = ' SG_ S : 0|8@1+ (1,0) [0|0] "" N\n'


@pytest.fixture
def draft(tmp_path, no_child):
    """The entries for a DBC file, which pass `check` with no warning."""

    def drafted(text, address=0, protocol=""):
        (tmp_path / "x.dbc").write_text(text)
        file = dbc_file.load("x.dbc", tmp_path)
        entries = register_draft.entries(file, list(file.signals.values()), address, protocol)
        read = ", ".join(map(edit.value_as_text, entries))
        route = f'lan bus mode = "registers", dbc = "{tmp_path}/x.dbc", read = [{read}]'
        assert not list(describe.warnings(parse_profile(profile(route, lan=SERVER, bus=VIRTUAL))))
        return entries

    return drafted


@pytest.mark.parametrize(
    ("can_id", "addresses"),
    [
        (0x18FF1080, {"source": 0x80}),
        (0x19FF1000, {"source": 0}),
        (0x18EF2A80, {"source": 0x80, "destination": 0x2A}),
        (0x0C000003, {"destination": 0}),
        (0x18EFFEFE, {}),
        (0x0CF00400, {}),
    ],
)
def test_the_addresses_that_it_keeps(draft, can_id, addresses):
    (entry,) = draft(f"BO_ {can_id | 1 << 31} M: 8 N\n{SIGNAL}", protocol="j1939")
    assert entry == {"address": 0, "signal": "M.S", "type": "uint16", "j1939": True, **addresses}


def test_a_j1939_signal_that_is_only_marked_signed_gets_an_unsigned_type(draft):
    text = f'BO_ {0x8CF004FE} M: 8 N\n SG_ S : 0|16@1- (0.125,0) [0|8031.875] "" N\n'
    assert [draft(text, protocol=each)[0]["type"] for each in ("j1939", "")] == ["uint16", "int16"]


@pytest.mark.parametrize(
    ("message", "signal", "name"),
    [
        ("Long", "Name ", "Long.Name"),
        (" Long ", "a.b", "Long .a.b"),
        ("L", " ", "L.S"),
        ("a\tb", '\\"', 'M."'),
    ],
)
def test_long_names(draft, message, signal, name):
    names = (
        f'BA_ "SystemMessageLongSymbol" BO_ 1 "{message}";\nBA_ "SystemSignalLongSymbol" SG_ 1 S "{signal}";'
    )
    assert draft(f"BO_ 1 M: 8 N\n{SIGNAL}{names}")[0]["signal"] == name


def of_sizes(sizes):
    return "".join(
        f"BO_ {n} M{n}: 8 N\n{SIGNAL.replace('|8', f'|{16 * size}')}" for n, size in enumerate(sizes)
    )


def test_a_shorter_entry_makes_room_or_else_an_age_fills_the_gap(draft):
    moved = draft(of_sizes([1] * 124 + [2]))[-2:]
    assert [(each["address"], each["signal"]) for each in moved] == [(123, "M124.S"), (125, "M123.S")]
    assert draft(of_sizes([2] * 63))[-2] == {"address": 124, "age_of": 0}


@given(
    st.lists(st.sampled_from([1, 2, 2, 4]), min_size=1, max_size=12), st.integers(1, 12), st.integers(0, 250)
)
def test_no_value_lies_across_two_full_reads_and_there_is_no_gap(draft, sizes, times, first):
    entries = draft(of_sizes(sizes * times), first)
    assert sorted(each["signal"] for each in entries if "signal" in each) == sorted(
        f"M{n}.S" for n in range(len(sizes) * times)
    )
    address = first
    for entry in entries:
        assert entry["address"] == address
        last = address + register_draft.registers_of(entry) - 1
        assert (address // 125, (address - first) // 125) == (last // 125, (last - first) // 125)
        address = last + 1
