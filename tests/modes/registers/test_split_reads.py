"""One value that is read in several requests."""

import pytest

LONG = 'address = 1, signal = "Plain.Whole", type = "uint64"'
FIRST, SECOND = "100#1111111111111111", "100#2222222222222222"


@pytest.mark.parametrize("entry", [LONG, "address = 1, can_id = 0x100"])
def test_the_rest_is_of_the_same_value_and_only_once(site, entry):
    plant = site('address = 0, signal = "Plain.LowByte"', entry)
    plant.hear(FIRST, 1)
    assert plant.read(0, 2, 1) == "0011 1111"
    plant.hear(SECOND, 1.1)
    assert [plant.read(2, 1, 1.1), plant.read(3, 2, 1.1), plant.read(3, 2, 1.1)] == [
        "1111",
        "1111 1111",
        "2222 2222",
    ]


def test_each_master_has_its_own(site):
    plant = site(LONG)
    for peer, frame in (("a", FIRST), ("b", SECOND)):
        plant.hear(frame, 1)
        plant.tcp("lan", "0A 03 0001 0003", 1, peer)
    plant.hear("100#3333333333333333", 1)
    said = [plant.tcp("lan", "0A 03 0004 0001", 1, peer)[0][-4:] for peer in "abc"]
    assert said == ["1111", "2222", "3333"]


def test_a_master_that_connects_anew_for_each_request(site):
    plant, said = site(LONG), []
    for peer, (address, digit) in enumerate([(1, "1"), (2, "2"), (3, "3"), (4, "4"), (4, "5")]):
        plant.hear(f"100#{digit * 16}", 1)
        said.append(plant.tcp("lan", f"0A 03 000{address} 0001", 1, peer)[0][-4:])
        plant.leave("lan", peer, 1)
    assert said == ["1111", "1111", "1111", "1111", "5555"]


def test_a_master_keeps_its_own_when_another_hangs_up(site):
    plant = site(LONG)
    for peer, frame in (("a", FIRST), ("b", SECOND)):
        plant.hear(frame, 1)
        plant.tcp("lan", "0A 03 0001 0003", 1, peer)
    plant.leave("lan", "b", 1)
    plant.hear("100#3333333333333333", 1)
    assert [plant.tcp("lan", "0A 03 0004 0001", 1, peer)[0][-4:] for peer in "ac"] == ["1111", "2222"]


def test_a_master_that_polls_only_some_parts_sees_them_change(site):
    plant = site(LONG)
    plant.hear(FIRST, 1)
    assert [plant.read(1, 1, 1), plant.read(2, 1, 1)] == ["1111", "1111"]
    plant.hear(SECOND, 1)
    assert [plant.read(2, 1, 1), plant.read(1, 1, 1)] == ["2222", "2222"]


@pytest.mark.parametrize(("frame", "rest"), [(SECOND, "exception 0B"), ("100#3333333311111111", "3333 3333")])
def test_the_rest_of_a_stale_value_is_refused_unless_it_fits_the_first_part(site, frame, rest):
    plant = site(LONG)
    plant.hear(FIRST, 1)
    assert plant.read(1, 2, 1.9) == "1111 1111"
    plant.hear(frame, 2)
    assert [plant.read(3, 2, 2.1), plant.read(3, 2, 2.2)] == [rest, rest]
    assert plant.entry(1, 2.2)["refusals"] == ({"stale": 2} if frame == SECOND else {})
    plant.hear(SECOND, 63)
    assert plant.read(3, 2, 63) == "2222 2222"


def test_a_read_that_fails_for_another_entry_does_not_use_it_up(site):
    plant = site(LONG, "address = 5, can_id = 1, length = 2")
    plant.hear(FIRST, 1)
    plant.read(1, 3, 1)
    plant.hear(SECOND, 1)
    assert plant.read(4, 2, 1) == "exception 0B"
    plant.hear("001#ABCD", 1)
    assert plant.read(4, 2, 1) == "1111 ABCD"


def test_an_age_too(site):
    plant = site('address = 0, age_of = 2, type = "uint32"', "address = 2, can_id = 0x100, length = 2")
    plant.hear(FIRST, 1)
    assert [plant.read(0, 1, 66.5), plant.read(1, 1, 66.6)] == ["0000", "FFDC"]
