import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client.mixin import ModbusClientMixin

from sgcan.wire.modbus.datatypes import DataType


def words(text):
    return [int(word, 16) for word in text.split()]


@pytest.mark.parametrize(
    ("kind", "registers", "value"),
    [
        (DataType("int16"), "FFFE", -2),
        (DataType("uint16"), "FFFE", 65534),
        (DataType("uint16", low_byte_first=True), "3412", 0x1234),
        (DataType("int32"), "FFFF FFFE", -2),
        (DataType("uint32", low_word_first=True), "5678 1234", 0x12345678),
        (DataType("float32"), "41C8 0000", 25.0),
        (DataType("float32", low_word_first=True), "0000 41C8", 25.0),
        (DataType("float32", low_byte_first=True), "C841 0000", 25.0),
        (DataType("float32", True, True), "0000 C841", 25.0),
        (DataType("float32"), "3DCC CCCD", 0.1),
        (DataType("float32"), "7F7F FFFF", 3.4028235e38),
        (DataType("float32"), "FF80 0000", -math.inf),
        (DataType("int64"), "8000 0000 0000 0000", -(2**63)),
        (DataType("uint64", low_word_first=True), "0004 0003 0002 0001", 0x0001000200030004),
        (DataType("float64"), "4039 0000 0000 0000", 25.0),
        (DataType("text", text_registers=3), "4142 4300 0000", "ABC"),
        (DataType("text", True, True, text_registers=2), "4241 0043", "ABC"),
        (DataType("text", text_registers=2), "E794 B500", "电"),
    ],
)
def test_both_ways(kind, registers, value):
    assert (kind.decode(words(registers)), kind.encode(value)) == (value, words(registers))


def test_text_that_is_no_utf8_is_escaped():
    assert DataType("text", text_registers=2).decode(words("41FF 0042")) == "A\\xff"


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (DataType("int16"), 32768),
        (DataType("uint32"), -1),
        (DataType("uint64"), 2**64),
        (DataType("bit"), 2),
        (DataType("float32"), 1e39),
        (DataType("text", text_registers=1), "ABC"),
    ],
)
def test_what_does_not_fit_is_refused(kind, value):
    with pytest.raises(ValueError, match=r"holds|too large|do not fit"):
        kind.encode(value)


@given(st.sampled_from(["int32", "uint32", "int64", "uint64", "float64"]), st.booleans(), st.data())
def test_it_agrees_with_pymodbus(name, low_word_first, data):
    kind = DataType(name, low_word_first)
    registers = data.draw(st.lists(st.integers(0, 0xFFFF), min_size=kind.registers, max_size=kind.registers))
    theirs = ModbusClientMixin.convert_from_registers(
        registers, ModbusClientMixin.DATATYPE[name.upper()], "little" if low_word_first else "big"
    )
    assert repr(kind.decode(registers)) == repr(theirs)


@given(st.floats(width=32, allow_nan=False), st.booleans(), st.booleans())
def test_a_shortened_float32_is_the_same_registers(value, low_word_first, low_byte_first):
    kind = DataType("float32", low_word_first, low_byte_first)
    assert kind.encode(kind.decode(kind.encode(value))) == kind.encode(value)


@given(
    st.sampled_from(["int16", "uint32", "int64", "float32", "float64"]),
    st.booleans(),
    st.booleans(),
    st.data(),
)
def test_the_packer_agrees_with_encode(name, low_word_first, low_byte_first, data):
    kind = DataType(name, low_word_first, low_byte_first)
    number = data.draw(st.floats(width=32, allow_nan=False) if kind.is_float else st.integers(*kind.limits))
    assert kind.packer()(number) == b"".join(word.to_bytes(2) for word in kind.encode(number))


@pytest.mark.parametrize(
    ("name", "last", "beyond"),
    [
        ("uint16", 65535.4, 65535.6),
        ("uint16", -0.4, -0.6),
        ("float32", 3.4028235e38, 3.4028236e38),
        ("int64", 0, math.nan),
    ],
)
def test_what_a_type_holds(name, last, beyond):
    assert DataType(name).holds(last) and not DataType(name).holds(beyond)
