"""J1939's transfers, faults, address claim and requests. The engine is 00, and we are F9."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.modes.registers.site import Site, route

NO_VALUE = "exception 0B"
FAULTS = [
    'address = 0, signal = "Faults.Count"',
    'address = 1, signal = "Faults.RedStop"',
    *(f'address = {3 * n - 1}, signal = "Faults.SPN{n}", type = "uint32"' for n in range(1, 17)),
    *(f'address = {3 * n + 1}, signal = "Faults.FMI{n}"' for n in range(1, 17)),
]
NO_FAULT = "18FECA00#00FF00000000FFFF"
BAM, ONE, TWO = "1CECFF00#200E000201CAFE00", "1CEBFF00#0111CD6102130021", "1CEBFF00#02061F00EE100400"
THREE_FAULTS = "0003 0001 0000 0261 0013 0000 0621 001F 0000 10EE 0004 0000 0000 0000"
LONG = "address = 0, can_id = 0x18FEE300, j1939 = true, length = 20"
TO_US, HOURS = ", j1939_address = 0xF9", "address = 0, can_id = 0x18FEE500, j1939 = true, length = 4"


def listening(*entries, keys="", write=()):
    return Site(route(entries, write, keys=keys))


def packets(data, head="1CEBFF00"):
    return [f"{head}#{at // 7 + 1:02X}{data[at : at + 7].hex():F<14}" for at in range(0, len(data), 7)]


def by_bam(data, pgn="CAFE00"):
    return [
        f"1CECFF00#20{len(data).to_bytes(2, 'little').hex()}{-(-len(data) // 7):02X}FF{pgn}",
        *packets(data),
    ]


def test_faults_move_to_bam_and_back():
    plant = listening(*FAULTS)
    plant.hear(NO_FAULT, 1)
    assert plant.read(0, 50, 1) == " ".join(["0000"] * 50)
    plant.hear(f"{BAM} {ONE} {TWO}", 1.1)
    assert plant.read(0, 14, 1.1) == THREE_FAULTS
    plant.hear("18FECA00#10FF00F0E101FFFF", 1.2)
    assert plant.read(0, 8, 1.2) == "0001 0001 0007 F000 0001 0000 0000 0000"
    assert (plant.sent(5), set(plant.drops)) == ([], set())


@pytest.mark.parametrize(
    ("data", "found"),
    [
        ("44FF00000000FFFF", {"Malfunction": 1, "RedStop": 0, "Amber": 1, "Protect": 0, "Count": 0}),
        ("E1FFFFFFFFFFFFFF", {"Malfunction": "not-available", "RedStop": "error", "Protect": 1, "Count": 0}),
        ("FFFFFFFFFFFFFFFF", dict.fromkeys(("Count", "SPN1", "FMI16"), "not-available")),
        ("10FF640001FFFFFF", {"Count": 1, "SPN1": 100}),
        ("10FF6400", {"RedStop": 1, "Count": "short-frame", "SPN2": "short-frame"}),
        ("10FF64001E01", {"Count": 1, "SPN1": 100, "FMI1": 30}),
        ("10FF000C8181FFFF", {"Count": 1, "SPN1": "invalid", "FMI1": 1}),
    ],
)
def test_one_frame_of_faults(data, found):
    plant = listening(*(f'address = {n}, signal = "Faults.{name}"' for n, name in enumerate(found)))
    plant.hear(f"18FECA00#{data}", 1)
    entries = [plant.entry(n, 1) for n in range(len(found))]
    assert [each["state"] if each["value"] is None else each["value"] for each in entries] == [
        *found.values()
    ]


def test_more_faults_than_places_are_counted():
    plant = listening(*FAULTS)
    plant.hear(" ".join(by_bam(b"\x10\xff" + b"".join(bytes((n, 0, 3, 1)) for n in range(1, 21)))), 1)
    assert [plant.read(0, 1, 1), plant.read(47, 3, 1)] == ["0014", "0000 0010 0003"]


def test_each_source_has_its_own_transfer():
    plant = listening(FAULTS[0], FAULTS[0].replace("0", "1") + ", source = 3")
    other = ["1CECFF03#200A0002FFCAFE00", "1CEBFF03#0100FF0100010102", "1CEBFF03#02000101FFFFFFFF"]
    plant.hear(" ".join(frame for pair in zip((BAM, ONE, TWO), other, strict=True) for frame in pair), 1)
    assert (plant.entry(0, 1)["state"], plant.read(1, 1, 1)) == ("ambiguous", "0002")


@pytest.mark.parametrize(
    "frames",
    [
        [BAM, TWO],
        [BAM, TWO, ONE],
        [BAM, ONE, ONE, TWO],
        [BAM, ONE, BAM, TWO],
        [BAM, ONE[:-2], TWO],
        [BAM, ONE, TWO[:-2]],
        [BAM, ONE, "1CECFF00#FF01FFFFFFCAFE00", TWO],
        [BAM, ONE, "1CECFF00#200E0002FFE3FE00", TWO],
        [BAM.replace("0E0002", "0E0003"), ONE, TWO],
        [BAM.replace("0E0002", "070001"), ONE],
        [BAM.replace("#20", "#10"), ONE, TWO],
    ],
)
def test_a_transfer_that_breaks_takes_the_older_value_with_it(frames):
    plant = listening(*FAULTS)
    plant.hear(" ".join([NO_FAULT, *frames]), 1)
    assert (plant.read(0, 1, 1), plant.entry(0, 1)["state"]) == (NO_VALUE, "broken-transfer")
    assert plant.drops["broken-transfer"] == len(frames)
    plant.hear(f"{BAM} {ONE} {TWO}", 1.1)
    assert plant.read(0, 14, 1.1) == THREE_FAULTS


@pytest.mark.parametrize("has_timer", [True, False])
def test_silence_breaks_a_transfer(has_timer):
    plant = listening(*FAULTS)
    plant.hear(f"{NO_FAULT} {BAM} {ONE}", 1)
    plant.wait(1.74)
    assert plant.read(0, 1, 1.74) == "0000"
    if has_timer:
        plant.wait(1.76)
    else:
        plant.hear(TWO, 1.76)
    assert plant.entry(0, 1.76)["state"] == "broken-transfer"


def test_a_newer_frame_outranks_a_transfer_that_began_before_it():
    plant = listening(*FAULTS)
    for now, frames in ((1, f"{BAM} {ONE}"), (1.1, NO_FAULT), (1.2, TWO)):
        plant.hear(frames, now)
    assert plant.read(0, 1, 1.2) == "0000"


def test_an_outage_ends_a_transfer():
    plant = listening(*FAULTS)
    plant.hear(f"{BAM} {ONE}", 1)
    plant.up(plant.bus, 1, reachable=False)
    plant.up(plant.bus, 1)
    plant.hear(TWO, 1)
    assert (plant.entry(0, 1)["state"], plant.drops["broken-transfer"]) == ("never-heard", 3)


def test_a_transfer_that_nobody_wants_is_filtered():
    plant = listening(LONG)
    plant.hear(f"{BAM} {ONE} {TWO}", 1)
    assert plant.drops == {"filtered": 3}


@given(st.integers(9, 60), st.lists(st.tuples(st.integers(0, 30), st.sampled_from("lrs")), max_size=1))
def test_one_fault_on_the_bus_mixes_no_messages(size, faults):
    plant = listening(LONG.replace("20", str(size)))
    messages = [bytes(range(first, first + size)) for first in (0, 100, 150)]
    frames = [frame for message in messages for frame in by_bam(message, "E3FE00")]
    for at, kind in faults:
        pair = frames[at : at + 2]
        frames[at : at + 2] = {"l": pair[1:], "r": pair[:1] + pair, "s": pair[::-1]}[kind]
    seen = set()
    for frame in frames:
        plant.hear(frame, 1)
        seen.add(plant.entry(0, 1)["value"])
    whole = {message.hex(" ").upper() for message in messages}
    assert seen - {None} <= whole and len(seen & whole) >= 3 - 2 * len(faults)


def test_a_message_may_be_shorter_than_its_dbc_says(site):
    text = f"""BO_ {0x98FEE3FE} EC1: 40 N
     SG_ Early : 96|16@1+ (1,0) [0|0] "" N
     SG_ Late : 224|8@1+ (1,0) [0|0] "" N"""
    entries = (
        f'address = {n}, signal = "EC1.{name}", j1939 = true' for n, name in enumerate(("Early", "Late"))
    )
    plant = site(*entries, text=text)
    plant.hear(" ".join(by_bam(bytes(range(28)), "E3FE00")), 1)
    assert (plant.read(0, 1, 1), plant.entry(1, 1)["state"]) == ("0D0C", "short-frame")


DATA = bytes(range(20))
RTS_TO_3, TO_3 = "1CEC0300#1014000302E3FE00", packets(DATA, "1CEB0300")


def cts_from_3(count, first):
    return f"1CEC0003#11{count:02X}{first:02X}FFFFE3FE00"


@pytest.mark.parametrize(
    ("frames", "is_whole"),
    [
        ([cts_from_3(2, 1), *TO_3[:2], cts_from_3(1, 3), TO_3[2], "1CEC0003#13140003FFE3FE00"], True),
        ([cts_from_3(2, 1), TO_3[0], "1CEB0300#02AAAAAAAAAAAAAA", cts_from_3(2, 2), *TO_3[1:]], True),
        (
            [
                cts_from_3(1, 1),
                TO_3[0],
                cts_from_3(0, 0xFF),
                cts_from_3(0, 0xFF),
                cts_from_3(2, 2),
                *TO_3[1:],
            ],
            True,
        ),
        ([cts_from_3(2, 1), TO_3[0], cts_from_3(1, 3), TO_3[2]], False),
        ([cts_from_3(3, 1), *TO_3[:2], "1CEC0003#13140003FFE3FE00"], False),
        ([cts_from_3(3, 1), TO_3[0], "1CEC0003#FF02FFFFFFE3FE00", *TO_3[1:]], False),
        ([cts_from_3(3, 1), TO_3[0], "1CEC0003#FF02FFFFFFCAFE00", *TO_3[1:]], True),  # Of another PGN.
    ],
)
def test_a_transfer_between_other_nodes_is_overheard(frames, is_whole):
    plant = listening(LONG)
    plant.hear(RTS_TO_3, 1)
    for number, frame in enumerate(frames):
        plant.hear(frame, now := 1.3 + 0.3 * number)
    assert plant.entry(0, now)["value"] == (DATA.hex(" ").upper() if is_whole else None)
    assert plant.sent(9) == []


def claimed(*entries, write=()):
    """A site whose address is its own, and the frame with which it claimed that."""
    plant = listening(*entries, keys=TO_US, write=write)
    (claim,) = plant.sent(0.24)
    assert claim.startswith("18EEFFF9#") and claim.endswith("00FFFE50") and node(plant) == "claiming"
    plant.wait(0.25)
    assert node(plant) == "claimed"
    return plant, claim


def node(plant):
    return plant.listeners["lan-bus"].status()["j1939"]["state"]


def test_we_answer_rts():
    plant, _ = claimed(LONG)
    to_us = packets(DATA, "1CEBF900")
    for frames, answer in (
        (["1CECF900#1014000302E3FE00"], "110201FFFF"),
        (to_us[:2], "110103FFFF"),
        (to_us[2:], "13140003FF"),
        (["1CECF900#10140003FFE3FE00"], "110301FFFF"),
    ):
        plant.hear(" ".join(frames), 1)
        assert plant.sent(1) == [f"1CEC00F9#{answer}E3FE00"]
    assert plant.read(0, 10, 1) == DATA.hex(" ", 2).upper()
    assert (plant.sent(2.24), plant.sent(2.26)) == ([], ["1CEC00F9#FF03FFFFFFE3FE00"])
    plant.hear(f"1CECF900#10140003FFE3FE00 {to_us[1]} {RTS_TO_3}", 3)
    assert plant.sent(3)[1:] == ["1CEC00F9#FF07FFFFFFE3FE00"]


@pytest.mark.parametrize(
    ("frame", "is_answered"),
    [
        ("18EEFFF9#0100000000000080", True),
        ("18EAFFFE#00EE00", True),
        ("18EAF900#00EE00FFFFFFFFFF", True),
        ("18EA0300#00EE00", False),
        ("18EEFF00#0100000000000000", False),
        ("18EAFF00#E5FE00", False),
    ],
)
def test_we_defend_our_address(frame, is_answered):
    plant, claim = claimed(LONG)
    plant.hear(frame, 1)
    assert (plant.sent(9), node(plant)) == ([claim] * is_answered, "claimed")


def test_a_request_to_us_is_refused():
    plant, _ = claimed(LONG)
    plant.hear("18EAF903#E5FE00", 1)
    assert plant.sent(1) == ["18E8FFF9#01FFFFFF03E5FE00"]


def test_a_refusal_of_our_request_is_logged_once():
    plant, _ = claimed(f"{HOURS}, source = 0, request_ms = 500")
    plant.hear("18E8FF00#01FFFFFF03E5FE00 18E8FF00#00FFFFFFF9E5FE00", 1)
    assert plant.warnings == []
    plant.hear("18E8FF00#01FFFFFFF9E5FE00 18E8F900#01FFFFFFFFE5FE00", 1)
    assert plant.warnings == ["node 0x00 has refused a request for PGN 65253"]


def test_codes_depend_on_the_pgn(site):
    text = f"""BO_ {0x98FECAFE} DM1: 8 N
     SG_ FMI : 32|5@1+ (1,0) [0|0] "" N
    BO_ {0x98FF00FE} Battery: 8 N
     SG_ Amps : 0|16@1- (1,0) [-32768|32767] "A" N"""
    entries = ('address = 0, signal = "DM1.FMI"', 'address = 1, signal = "Battery.Amps", type = "int16"')
    plant = site(*(f"{entry}, j1939 = true" for entry in entries), text=text)
    plant.hear("18FECA00#04FF21061F01FFFF 18FF0080#FFFF", 1)
    assert plant.read(0, 2, 1) == "001F FFFF"


def test_a_node_that_uses_our_address_unclaimed_is_reminded():
    plant, claim = claimed(LONG)
    plant.hear("18FEF1F9#00 18FEF1F9#00", 6)
    assert plant.sent(6) == [claim] and "another node sends from" in plant.warnings[0]


@pytest.mark.parametrize("has_our_name", [False, True])
def test_a_route_that_loses_falls_silent_and_still_listens(has_our_name):
    repeated = "address = 9, can_id = 0x18FF00F9, length = 2, period_ms = 100, hold_ms = 60000"
    plant, claim = claimed(f"{HOURS}, request_ms = 500", write=[repeated])
    assert plant.write(9, "0001", 0.3) == "ok" and plant.sent(1)
    plant.hear(claim if has_our_name else "18EEFFF9#0100000000000000", 1)
    assert plant.sent(1) == [claim.replace("18EEFFF9", "18EEFFFE")]
    plant.hear("18EAFFFE#00EE00 1CECF900#1014000302E3FE00 18FEE500#01020304", 1)
    assert (plant.write(9, "0001", 1), plant.read(0, 2, 1), plant.sent(60)) == (
        "exception 0A",
        "0102 0304",
        [],
    )
    assert node(plant) == "lost" and plant.listeners["lan-bus"].status()["error"] == plant.warnings[0]
    plant.up(plant.bus, 61, reachable=False)
    plant.up(plant.bus, 62)
    assert plant.sent(62.2) == [claim]


def test_requests_begin_once_the_address_is_ours_and_are_spread_out():
    plant, _ = claimed(
        f"{HOURS}, source = 0, request_ms = 1000",
        f"{HOURS.replace('0', '2', 1)}, source = 0, request_ms = 500",
        'address = 4, signal = "Faults.Count", request_ms = 2000',
    )
    hours, faults = "18EA00F9#E5FE00", "18EAFFF9#CAFE00"
    assert [plant.sent(at) for at in (0.26, 0.3, 2.2, 2.3)] == [
        [hours],
        [faults],
        [hours] * 3,
        [hours, faults],
    ]
    plant.up(plant.bus, 2.4, reachable=False)
    assert (plant.sent(9), node(plant)) == ([], "offline")


def test_a_request_waits_for_a_transfer_to_us():
    plant, _ = claimed(f"{HOURS}, request_ms = 100")
    plant.hear("1CECF900#10140003FFE3FE00", 0.3)
    assert len(plant.sent(1)) == 2  # The first request, and the CTS.
    plant.hear(" ".join(packets(DATA, "1CEBF900")), 1)
    assert plant.sent(1.05)[1:] == ["18EAFFF9#E5FE00"]


def test_with_no_j1939_key_the_files_addresses_hold(site):
    text = f'BO_ {0x98EF0380} M: 8 N\n SG_ S : 0|8@1+ (1,0) [0|0] "" N\nBA_ "ProtocolType" "J1939";'
    plant = site('address = 0, signal = "M.S"', 'address = 1, signal = "M.S", source = 0x81', text=text)
    plant.hear("0CEF0380#01 18EF0381#02 18EF0480#03", 1)
    assert plant.read(0, 2, 1) == "0001 0002"


def test_two_messages_of_one_pgn_each_have_their_own_multiplexer(site):
    text = f"""BO_ {0x98FF0001} A: 8 N
     SG_ Mux M : 0|8@1+ (1,0) [0|0] "" N
     SG_ S m1 : 16|8@1+ (1,0) [0|0] "" N
    BO_ {0x98FF0002} B: 8 N
     SG_ Mux M : 8|8@1+ (1,0) [0|0] "" N
     SG_ S m1 : 16|8@1+ (1,0) [0|0] "" N"""
    for keys in (("", ""), (", source = 1", ", source = 1")):
        entries = (f'address = {n}, signal = "{"AB"[n]}.S", j1939 = true{keys[n]}' for n in range(2))
        plant = site(*entries, text=text)
        plant.hear("18FF0001#0100AA 18FF0001#0001BB", 1)
        assert plant.read(0, 2, 1) == "00AA 00BB"


def test_noise_on_the_bus_fills_no_memory():
    plant = listening("address = 0, can_id = 0x18EF0000, j1939 = true")
    plant.hear(" ".join(f"18EF{n:04X}#00 1CEC{n:04X}#10140003FFE3FE00" for n in range(3000)), 1)
    source = plant.listeners["lan-bus"].source
    assert max(len(inbox.latest) for inbox in source._inboxes.values()) <= 1024
    assert plant.drops["broken-transfer"] == 3000 - 1024
