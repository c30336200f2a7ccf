import random
import struct

import cantools
import pytest

from sgcan.profile import dbc_file, edit, register_draft
from sgcan.wire.modbus.datatypes import DataType
from tests.modes.registers.site import DBC

NO_VALUE = "exception 0B"
SPEED = 'address = 0, signal = "Engine.Speed", j1939 = true'


@pytest.mark.parametrize(
    ("entry", "data", "registers"),
    [
        ('"Plain.Volts", scale = 0.1', "460F", "0F46"),  # 391.0 V.
        ('"Plain.Volts"', "4C0F", "0188"),  # 391.6 V is rounded up.
        ('"Plain.Volts", scale = 0.1, byte_order = "little"', "460F", "460F"),
        ('"Plain.Amps", type = "int16", scale = 0.1', "0000FF06", "FF06"),
        ('"Plain.Amps", type = "int16", scale = -1', "0000FF06", "0019"),
        ('"Plain.Amps", type = "float32"', "0000FF06", "C1C8 0000"),
        ('"Plain.Amps", type = "REAL", word_order = "little"', "0000FF06", "0000 C1C8"),
        ('"Plain.Amps", type = "int32", word_order = "DCBA"', "0000FF06", "E7FF FFFF"),
        ('"Plain.Warmth", type = "int16"', "0000000000", "FFD8"),
        ('"Plain.Float", type = "float64"', "000000000000C841", "4039 0000 0000 0000"),
        ('"Plain.Whole", type = "uint64"', "FDFFFFFFFFFFFFFF", "FFFF FFFF FFFF FFFD"),
    ],
)
def test_a_signal_in_registers(site, entry, data, registers):
    plant = site(f"address = 5, signal = {entry}")
    plant.hear(f"100#{data}", 1)
    assert plant.read(5, len(registers.split()), 1) == registers


def test_both_functions_overlapping_signals_and_part_of_a_value(site):
    plant = site(
        'address = 0, signal = "Plain.LowByte"',
        'address = 1, signal = "Plain.Volts", type = "uint32", scale = 0.1',
        "address = 3, can_id = 0x100",
    )
    plant.hear("100#1122334455667788", 1)
    assert plant.ask("04 0000 0007", 1) == "040E" + "0011" + "00002211" + "1122334455667788"
    assert plant.read(2, 2, 1) == "2211 1122"


@pytest.mark.parametrize(
    ("entry", "frame", "problem"),
    [
        ('signal = "Plain.Volts"', "101#0000 00000100#0000 100#R8", "never-heard"),
        ('signal = "Plain.Volts"', "100#1111 100#11", "short-frame"),
        ('signal = "Plain.Amps", type = "int16"', "100#111111", "short-frame"),
        ('signal = "Plain.Amps"', "100#0000FF06", "too-large"),
        ('signal = "Plain.Volts", scale = 0.01', "100#9A19", "too-large"),
        ('signal = "Plain.Float", type = "float32", scale = 0.1', "100#00000000FFFF7F7F", "too-large"),
        ('signal = "Plain.Float", type = "float32"', "100#000000000000807F", "too-large"),
        ('signal = "Plain.Float", type = "float32"', "100#000000000000C07F", "not-a-number"),
        ('signal = "Plain.Float"', "100#000000000000C07F", "not-a-number"),
        ('signal = "Paged.B"', "101#000001 101#020001", "never-heard"),
        ('signal = "Paged.A"', "101#", "never-heard"),  # Padding is no multiplexer value.
        ('signal = "Engine.Speed"', "0CF00400#0000000000", "never-heard"),
        ('signal = "Engine.Speed", j1939 = true', "0DF00400#0000000000 0CF00500#0000000000", "never-heard"),
        ('signal = "Engine.Speed", j1939 = true', "0CF00400#00000000FF", "not-available"),
        ('signal = "Engine.Speed", j1939 = true', "0CF00400#000000FFFE", "error"),
        ('signal = "Engine.Speed", j1939 = true', "0CF00400#00000000FB", "reserved"),
        ('signal = "Engine.Switch", j1939 = true', "0CF00400#03", "not-available"),
        ('signal = "Engine.Switch", j1939 = true', "0CF00400#02", "error"),
        ("can_id = 0x18F00400, j1939 = true", "0CF00400#0000 0CF00401#0000", "ambiguous"),
    ],
)
def test_no_value_is_made_up(site, entry, frame, problem):
    plant = site(f"address = 7, {entry}")
    plant.hear(frame, 1)
    assert [plant.read(7, 1, 1), plant.read(7, 1, 1.5)] == [NO_VALUE, NO_VALUE]
    found = plant.entry(7, 1.5)
    assert (found["state"], found["value"], found["refusals"]) == (problem, None, {problem: 2})
    (warning,) = plant.warnings
    assert f" at 7 gives exception 0B ({problem}): " in warning and plant.drops["no-value"] == 2


def test_the_log_names_the_live_sources_of_an_ambiguous_entry(site):
    plant = site("address = 7, can_id = 0x18F00400, j1939 = true, stale_ms = 1000")
    plant.hear("0CF00405#0000", 1)
    plant.hear("0CF004F3#0000 0CF00400#0000", 3)
    assert plant.read(7, 1, 3) == NO_VALUE
    assert plant.warnings[0].endswith("set `source` to one of 0x00, 0xF3")


def test_an_entry_with_no_value_is_not_hidden_by_the_rest_of_a_long_one(site):
    plant = site("address = 0, can_id = 1, length = 2", "address = 1, can_id = 2")
    plant.hear("002#1122334455667788", 1)
    assert plant.read(0, 2, 1) == NO_VALUE
    assert [plant.entry(address, 1)["refusals"] for address in (0, 1)] == [{"never-heard": 1}, {}]


def test_a_value_goes_stale_by_its_own_limit_and_comes_back(site):
    plant = site(
        'address = 0, signal = "Plain.Volts"', 'address = 1, signal = "Plain.LowByte", stale_ms = 250'
    )
    plant.hear("100#0A00", 1)
    assert [plant.read(0, 2, 1.25), plant.read(0, 2, 1.26)] == ["0001 000A", NO_VALUE]
    assert [plant.read(0, 1, 2), plant.read(0, 1, 2.01)] == ["0001", NO_VALUE]
    assert plant.entry(0, 3) | {"refusals": None} == {
        "address": 0,
        "access": "read",
        "name": "Plain.Volts",
        "value": None,
        "unit": "V",
        "age_ms": 2000,
        "state": "stale",
        "refusals": None,
    }
    plant.hear("100#0A00", 4)
    assert (plant.read(0, 2, 4), plant.entry(0, 4)["value"]) == ("0001 000A", 1.0)


def test_an_outage_forgets_every_value(site):
    plant = site("address = 0, can_id = 1, length = 2")
    plant.hear("001#1122", 1)
    assert plant.read(0, 1, 1) == "1122"
    for reachable in (False, True):
        plant.up(plant.bus, 1.1, reachable)
        assert plant.read(0, 1, 1.1) == NO_VALUE


def test_a_frames_data_as_far_as_it_goes(site):
    plant = site(
        "address = 0, can_id = 0x181",
        "address = 4, can_id = 0x181, length = 3",
        'address = 6, can_id = 0x181, frame_type = "extended"',
    )
    plant.hear("181#112233 00000181#AABBCCDDEEFF0102 123#00", 1)
    assert [plant.read(0, 1, 1), plant.read(0, 2, 1), plant.read(3, 1, 1)] == ["1122", NO_VALUE, NO_VALUE]
    assert plant.read(4, 6, 1) == "1122 3300 AABB CCDD EEFF 0102"
    plant.hear("181#1122334455667788", 1)
    assert (plant.read(0, 6, 1), plant.drops["filtered"]) == ("1122 3344 5566 7788 1122 3300", 1)


def test_a_filter_holds(site):
    plant = site("address = 0, can_id = 0x181", keys=", filter = { standard = { reject = [0x181, 0x181] } }")
    plant.hear("181#1122334455667788", 1)
    assert (plant.read(0, 1, 1), plant.drops["filtered"]) == (NO_VALUE, 1)


@pytest.mark.parametrize(
    ("pdu", "reply"),
    [
        ("03 0000 0005", "8302"),  # Ahead of 0B.
        ("04 0004 0001", "8402"),
        ("03 FFFF 0002", "8302"),
        ("03 0000 0000", "8303"),
        ("03 0000 007E", "8303"),
        ("03 0000 0101", "8303"),
        ("03 0000", "8303"),
        ("06 0000 0001", "8602"),
        ("01 0000 0001", "8101"),
        ("17 0000 0001 0000 0001 02 0000", "9701"),
        ("41", "C101"),
    ],
)
def test_what_is_not_mapped(site, pdu, reply):
    assert site("address = 0, can_id = 1", "address = 65535, can_id = 1, length = 2").ask(pdu, 1) == reply


def test_each_page_has_its_own_age(site):
    plant = site('address = 0, signal = "Paged.A"', 'address = 1, signal = "Paged.B"')
    plant.hear("101#0000AA 101#0100BB 101#0700CC", 1)
    assert plant.read(0, 2, 1) == "00AA 00BB"
    plant.hear("101#0100BC", 2.5)
    assert [plant.read(0, 1, 2.5), plant.read(1, 1, 2.5)] == [NO_VALUE, "00BC"]


def test_what_is_on_every_page_comes_from_the_frame_of_the_page_that_is_read(site):
    plant = site(
        'address = 0, signal = "Paged.A"',
        'address = 1, signal = "Paged.Count"',
        'address = 2, signal = "Paged.Page"',
        "address = 3, can_id = 0x101, length = 2",
        "address = 4, age_of = 1",
        'address = 5, signal = "Paged.B"',
    )
    for now, frame in ((1, "0001AA"), (1.1, "0102BB"), (1.2, "0703CC")):
        plant.hear(f"101#{frame}", now)
    assert plant.read(0, 5, 1.2) == "00AA 0001 0000 0001 0000"
    assert plant.read(0, 6, 1.2) == "00AA 0002 0001 0102 0000 00BB"
    assert plant.read(1, 3, 1.2) == "0003 0007 0703"


def test_multiplexers_within_multiplexers(site):
    plant = site('address = 0, signal = "Nested.Deep"')
    for frame, wanted in (("000211", NO_VALUE), ("010122", NO_VALUE), ("010233", "0033"), ("010344", "0044")):
        plant.hear(f"102#{frame}", 1)
        assert plant.read(0, 1, 1) == wanted


def test_j1939_at_any_priority_from_one_live_source(site):
    plant = site(SPEED, SPEED.replace("0", "1") + ", source = 0")
    plant.hear("18F00400#000000E02E", 1)
    assert plant.read(0, 2, 1) == "05DC 05DC"
    plant.hear("0CF00400#000000FFFA", 1.5)
    assert plant.read(0, 2, 1.5) == "1F60 1F60"
    plant.hear("0CF00401#0000004006", 2)
    assert [plant.read(0, 1, 2), plant.read(1, 1, 2)] == [NO_VALUE, "1F60"]
    assert [plant.read(0, 1, 2.6), plant.read(1, 1, 2.6)] == ["00C8", NO_VALUE]
    assert (plant.entry(0, 9)["state"], plant.entry(0, 9)["age_ms"]) == ("stale", 7000)


def test_a_destination_picks_among_the_frames_of_one_pgn(site):
    entry = "can_id = 0x18EF0000, j1939 = true, length = 2"
    plant = site(f"address = 0, {entry}", f"address = 1, {entry}, destination = 1")
    plant.hear("18EF02F4#0002", 1)
    assert [plant.read(0, 1, 1), plant.read(1, 1, 1)] == ["0002", NO_VALUE]
    plant.hear("0CEF01F4#0001 18EF02F4#0003", 1)
    assert [plant.read(0, 1, 1), plant.read(1, 1, 1)] == [NO_VALUE, "0001"]
    assert plant.warnings[-1].endswith("set `destination` to one of 0x01, 0x02")
    assert plant.entry(1, 1)["name"] == "PGN 61184 to 1"


def test_a_signal_that_says_so_has_no_j1939_codes(site):
    plant = site(SPEED + ", j1939_codes = false")
    plant.hear("0CF00400#FFFFFFFFFF", 1)
    assert plant.read(0, 1, 1) == "2000"


def test_an_age_is_within_stale_ms_just_when_there_is_a_value(site):
    plant = site(SPEED, "address = 1, age_of = 0", 'address = 2, age_of = 0, type = "uint32"')
    assert plant.read(1, 3, 1) == "FFFF FFFF FFFF"
    plant.hear("0CF00400#0000000000", 1)
    assert [plant.read(0, 2, 1.25), plant.read(0, 2, 2)] == ["0000 00FA", "0000 03E8"]
    assert [plant.read(1, 1, 2.0001), plant.read(1, 3, 101)] == ["03E9", "FFFF 0001 86A0"]
    plant.hear("0CF00400#000000FFFF", 102)
    assert plant.read(1, 1, 102) == "FFFF"


def random_dbc(chance):
    """Messages whose signals do not overlap, so that cantools decodes them. Half are multiplexed."""
    lines = []
    for can_id in range(12):
        lines.append(f"BO_ {can_id} M{can_id}: 8 N")
        big_endian, multiplexed = can_id % 3 == 0, can_id % 2

        def add(name, first, bits, big_endian=big_endian, scaling="1,0", sign="+"):
            start = first ^ 7 if big_endian else first
            lines.append(f' SG_ {name} : {start}|{bits}@{int(not big_endian)}{sign} ({scaling}) [0|0] "" N')

        if multiplexed:
            add("Page M", 0, 1)
        for page in ("m0", "m1") if multiplexed else ("",):
            first = 1
            while first + (bits := chance.randint(1, 33)) <= 64:
                scaling = f"{chance.choice([1, 0.1, -0.25, 3, 0.001])},{chance.choice([0, -40, 0.03, 1000])}"
                add(f"S{first}{page} {page}", first, bits, scaling=scaling, sign=chance.choice("+-"))
                first += bits
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("seed", range(5))
def test_drafted_entries_give_what_cantools_decodes(site, tmp_path, seed):
    chance = random.Random(seed)
    (tmp_path / "y.dbc").write_text(text := random_dbc(chance))
    file = dbc_file.load("y.dbc", tmp_path)
    entries = list(register_draft.entries(file, list(file.signals.values()), 0))
    plant = site(*(edit.value_as_text(entry)[1:-1] for entry in entries), text=text)
    theirs, by_name = cantools.database.load_string(text), {entry["signal"]: entry for entry in entries}
    for _ in range(200):
        message = chance.choice(theirs.messages)
        data = chance.choice([chance.randbytes(8), chance.randbytes(8), bytes(8), b"\xff" * 8])
        plant.hear(f"{message.frame_id:03X}#{data.hex()}", 1)
        for name, value in message.decode(data).items():
            entry = by_name[f"{message.name}.{name}"]
            kind = DataType(entry["type"])
            found = bytes.fromhex(plant.read(entry["address"], kind.registers, 1))
            if kind.is_float:
                form, precision = (">f", 1e-7) if kind.name == "float32" else (">d", 1e-13)
                assert struct.unpack(form, found)[0] == pytest.approx(value, rel=precision)
            else:
                stored = int.from_bytes(found, signed=kind.name.startswith("int"))
                assert stored == round(value / entry.get("scale", 1))


@pytest.mark.parametrize(
    ("ranges", "served"), [("2-3", "0033"), ("1-1, 3-4294967295", "0033"), ("0-0", "0000")]
)
def test_sg_mul_val_outranks_the_mark(site, ranges, served):
    plant = site('address = 0, signal = "Paged.B"', text=f"{DBC}SG_MUL_VAL_ 257 B Page {ranges};")
    plant.hear("101#000000 101#010011 101#030033" + " 101#010011" * ("1-1" not in ranges), 1)
    assert plant.read(0, 1, 1) == served
