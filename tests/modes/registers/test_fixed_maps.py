"""What a master with a fixed map needs: constants, offsets, flags, gaps and keep-alives."""

import pytest

from sgcan import ProfileError
from tests.modes.sources.site import Site, registers, source

SCALE = source("scale", "line", "text", 'patterns = ["{state:text} {w} {a} {b}"]')


def serving(*read, write=(), keys="", line=b"ST 21.5 1 0"):
    plant = Site(SCALE, registers("scale", read, write, keys))
    plant.say(line + b"\n", 1)
    return plant


def test_constants_need_no_source():
    plant = serving(
        "address = 0, value = 0x1234",
        'address = 1, value = -1.5, type = "float32", word_order = "little"',
        "address = 3, value = 50, scale = 0.1",
        'address = 4, value = "SDM", type = "text", length = 5',
        "address = 7, value = 0",
        'address = 8, value = 9007199254740993, type = "uint64"',
    )
    assert plant.read(0, 12, 99) == "1234 0000 BFC0 01F4 5344 4D00 0000 0000 0020 0000 0000 0001"


@pytest.mark.parametrize(
    ("keys", "number", "registers"),
    [
        ("offset = -40, scale = 0.1", b"21.5", "0267"),
        ("offset = 30", b"21.5", "exception 0B"),
        ("scale = 0.01", b"1.015", "0066"),
        ("scale = 0.01", b"1.025", "0066"),
        ("scale = 0.001", b"65.536", "exception 0B"),
    ],
)
def test_a_register_is_the_value_less_the_offset_over_the_scale(keys, number, registers):
    assert (
        serving(f'address = 0, signal = "w", {keys}', line=b"ST %b 1 0" % number).read(0, 1, 1) == registers
    )


def test_text_is_whole_or_refused():
    entry = 'address = 0, signal = "state", type = "text", length = 2'
    assert serving(entry).read(0, 1, 1) == "5354"
    assert serving(entry, line=b"STABLE 1 1 1").read(0, 1, 1) == "exception 0B"


def test_flags_share_a_register_which_has_a_value_only_if_all_do():
    flags = [f'address = 1, bit = {bit}, signal = "{name}"' for bit, name in ((0, "a"), (1, "b"), (15, "w"))]
    plant = serving(
        "address = 0, value = 7", *flags, "address = 1, bit = 4, value = true", "address = 2, value = 9"
    )
    assert (plant.read(0, 3, 1), plant.read(1, 1, 1)) == ("0007 8011 0009", "8011")
    assert (plant.read(1, 1, 9), plant.read(2, 1, 9)) == ("exception 0B", "0009")
    assert plant.entry(1, 1)["bit"] == 0


def test_each_table_has_its_own_addresses():
    bits = [f'address = {at}, table = "discrete", signal = "{"abw"[at % 3]}"' for at in range(10)]
    others = [f'address = 0, table = "{table}", value = {n}' for n, table in enumerate(("holding", "input"))]
    plant = serving(*bits, *others)
    assert [plant.ask(f"0{n} 0000 0001", 1) for n in (1, 2, 3, 4)] == [
        "8101",
        "020101",
        "03020000",
        "04020001",
    ]
    assert [plant.ask("02 0000 000A", 1), plant.ask("02 0001 000A", 1)] == ["02026D03", "8202"]
    assert [plant.ask("02 0000 000A", 9), plant.ask("02 0000 07D1", 1)] == ["820B", "8203"]


def test_gaps_fill_what_has_no_entry_but_never_what_has_no_value():
    plant = serving(
        'address = 2, signal = "a"', 'address = 300, table = "coils", signal = "a"', keys=", gaps = 0"
    )
    assert (plant.read(0, 4, 1), plant.read(0, 4, 9)) == ("0000 0000 0001 0000", "exception 0B")
    assert plant.ask("01 0000 07D0", 1) == "01FA" + "00" * 37 + "10" + "00" * 212
    assert plant.read(0xFFFF, 2, 1) == "exception 02"
    assert serving("address = 1, value = 1", keys=", gaps = 0xFFFF").read(0, 2, 1) == "FFFF 0001"


@pytest.mark.parametrize(("keys", "at_first"), [("", "exception 0B"), (", gaps = 0", "0000 0000")])
def test_a_keep_alive_is_taken_and_reads_back(keys, at_first):
    plant = serving(write=["address = 5", "address = 6"], keys=keys)
    assert plant.read(5, 2, 1) == at_first
    assert (plant.write(5, "0001 0002", 9), plant.ask("06 0006 0003", 9)) == ("ok", "0600060003")
    assert (plant.read(5, 2, 99), plant.sent(99), plant.drops["keep-alive"]) == ("0001 0003", [], 2)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (["value = 70000"], "does not fit"),
        (["value = 1.5"], "does not fit"),
        (["value = 2, bit = 0"], "does not fit"),
        (['value = "long", type = "text", length = 2'], "does not fit"),
        (['value = 1, signal = "w"'], "just one of"),
        (['signal = "state"'], 'write type = "text"'),
        (['signal = "w", length = 2'], "a number has no length"),
        (['signal = "w", bit = 1, scale = 2'], "a flag has no scale"),
        (['signal = "w", bit = 1, table = "coils"'], "a flag has no bit"),
        (['signal = "a", bit = 1', 'signal = "b", bit = 1'], "overlaps"),
        (['signal = "a", bit = 1', 'signal = "b", table = "input"'], "overlaps"),
    ],
)
def test_an_entry_that_cannot_work_is_refused(entries, message):
    with pytest.raises(ProfileError, match=message):
        serving(*(f"address = 0, {entry}" for entry in entries))


@pytest.mark.parametrize(
    ("entry", "message"),
    [("period_ms = 5", "does nothing with a keep-alive"), ("can_id = 1", "needs a source with")],
)
def test_only_a_bus_takes_frames(entry, message):
    with pytest.raises(ProfileError, match=message):
        serving(write=[f"address = 0, {entry}"])
