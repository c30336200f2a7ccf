from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.signals.maps.points import Point, blocks_for
from sgcan.signals.maps.tables import Table, locate
from sgcan.wire.modbus.datatypes import DataType


def point(address, kind="uint16", table=Table.HOLDING, scale="1"):
    return Point("", table, address, DataType(kind), Decimal(scale))


def requests(points):
    return [(str(block.table), block.address, block.end - block.address) for block in blocks_for(points)]


@pytest.mark.parametrize(
    ("kind", "scale", "registers", "value"),
    [
        ("uint16", "0.1", [2305], "230.5"),
        ("uint16", "0.1", [3], "0.3"),
        ("int16", "-0.01", [125], "-1.25"),
        ("uint64", "10", [0xFFFF] * 4, "184467440737095516150"),
        ("float32", "0.1", [0x41C8, 0], "2.5"),
    ],
)
def test_scaling_is_exact(kind, scale, registers, value):
    scaled = point(0, kind, scale=scale)
    assert (str(scaled.decode(registers)), scaled.encode(Decimal(value))) == (value, registers)


def test_neighbours_share_a_request_and_a_gap_is_never_read():
    points = [point(3), point(0), point(1, "float32"), point(5), point(4, table=Table.INPUT), point(1)]
    assert requests(points) == [("holding", 0, 4), ("holding", 5, 1), ("input", 4, 1)]


def test_a_request_is_as_long_as_it_may_be_and_splits_no_value():
    assert requests(point(n) for n in range(126)) == [("holding", 0, 125), ("holding", 125, 1)]
    assert requests(point(2 * n, "float32") for n in range(63)) == [("holding", 0, 124), ("holding", 124, 2)]
    assert requests(point(n, "bit", Table.COILS) for n in range(2001)) == [
        ("coils", 0, 2000),
        ("coils", 2000, 1),
    ]


@given(
    st.lists(st.tuples(st.integers(0, 300), st.sampled_from(["uint16", "int32", "float64"])), max_size=200)
)
def test_each_point_lies_in_one_request_that_reads_nothing_else(rows):
    points = [point(*row) for row in rows]
    blocks = blocks_for(points)
    assert sum(len(block.points) for block in blocks) == len(points)
    for block in blocks:
        used = {address for each in block.points for address in range(each.address, each.end)}
        assert used == set(range(block.address, block.end)) and len(used) <= 125


@pytest.mark.parametrize(
    ("table", "written", "base", "address"),
    [
        ("holding", "40001", 0, 40001),
        ("holding", "40001", 40001, 0),
        ("holding", "465536", 40001, 65535),
        ("holding", "53001", 40001, 13000),
        ("input", "30010", 40001, 9),
        ("discrete", "10001", 40001, 0),
        ("coils", "00001", 40001, 0),
        ("coils", "17", 40001, 16),
        ("holding", "1", 1, 0),
        ("holding", "40000", None, 40000),
        ("holding", "12345", None, 12345),
        ("holding", "0x9C41", None, 40001),
    ],
)
def test_numberings(table, written, base, address):
    number = int(written, 16 if "x" in written else 10)
    assert locate(number, written, Table[table.upper()], base) == address


@pytest.mark.parametrize(
    ("table", "written", "base", "said"),
    [
        ("holding", "40001", None, "name for holding 0; add --base 0 or --base 40001$"),
        ("holding", "400001", None, "add --base 40001$"),
        ("holding", "30001", None, "name for input 0; add --base 0$"),
        ("coils", "00001", None, "name for coils 0"),
        ("input", "40001", 40001, "not in the table input"),
        ("holding", "100", 40001, "not in the table holding"),
        ("holding", "0", 1, "would be address -1"),
        ("holding", "400001", 0, "0 to 65535"),
    ],
)
def test_a_number_that_fits_no_numbering_or_two(table, written, base, said):
    with pytest.raises(ValueError, match=said):
        locate(int(written), written, Table[table.upper()], base)
