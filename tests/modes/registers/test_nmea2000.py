"""NMEA 2000's fast packets."""

import pytest

DBC = f"""
BO_ {0x89F201FE} Engine: 16 N
 SG_ Instance M : 0|8@1+ (1,0) [0|0] "" N
 SG_ Port m0 : 104|16@1+ (1,0) [0|0] "" N
 SG_ Starboard m1 : 104|16@1+ (1,0) [0|0] "" N
BO_ {0x99F213FE} Charger: 6 N
 SG_ Remaining : 32|16@1+ (1,0) [0|0] "" N
BO_ {0x89F112FE} Heading: 8 N
 SG_ Angle : 8|16@1+ (1,0) [0|0] "" N
"""
NAMES = ("Engine.Port", "Engine.Starboard", "Charger.Remaining", "Heading.Angle")


def packet(sequence, instance=0, value=0x11):
    first = sequence << 5
    return [
        f"09F20105#{first:02X}10{instance:02X}0000000000",
        f"09F20105#{first + 1:02X}00000000000000",
        f"09F20105#{first + 2:02X}{value:02X}0000FFFFFFFF",
    ]


@pytest.fixture
def boat(site):
    return site(
        *(f'address = {n}, signal = "{name}", nmea2000 = true' for n, name in enumerate(NAMES)), text=DBC
    )


def test_long_short_and_single(boat):
    boat.hear(
        " ".join([*packet(7), *packet(0, 1, 0x22), "19F21305#4006000000003300", "09F112CC#FF725AFF7FFF7FFD"]),
        1,
    )
    assert (boat.read(0, 4, 1), boat.drops) == ("0011 0022 0033 5A72", {})


@pytest.mark.parametrize(
    "frames",
    [
        packet(1)[:2] + packet(2)[1:],
        packet(1)[:2] + packet(2)[2:],
        packet(1)[1:],
        packet(1)[::2],
        packet(1)[:2] + packet(1)[1:],
        [packet(1)[0], packet(1)[1][:-2], packet(1)[2]],
        [packet(1)[0].replace("#2010", "#20E0")],
        ["09F20105#20"],
    ],
)
def test_a_packet_that_breaks_takes_every_instances_value_with_it(boat, frames):
    boat.hear(" ".join(packet(7) + packet(0, 1) + frames), 1)
    assert [boat.entry(at, 1)["state"] for at in (0, 1)] == ["broken-transfer"] * 2
    assert boat.drops["broken-transfer"] == len(frames)
    boat.hear(" ".join(packet(3)), 1)
    assert boat.read(0, 1, 1) == "0011"


def test_the_rest_of_a_packet_comes_too_late(boat):
    boat.hear(" ".join(packet(0) + packet(1)[:1]), 1)
    boat.wait(1.8)
    assert boat.entry(0, 1.8)["state"] == "broken-transfer"
    boat.hear(" ".join(packet(1)[1:]), 1.8)
    assert boat.read(0, 1, 1.8) == "exception 0B"


def test_each_instance_may_have_a_sender_of_its_own(boat):
    other = [frame.replace("05#", "06#") for frame in packet(0, 1, 0x22)]
    boat.hear(" ".join(packet(0) + other), 1)
    assert boat.read(0, 2, 1) == "0011 0022"
    boat.hear(other[1], 1)
    assert [boat.entry(at, 1)["state"] for at in (0, 1)] == ["ok", "broken-transfer"]
    boat.hear(" ".join(packet(1, 1)), 1)
    assert boat.entry(1, 1)["state"] == "ambiguous"
