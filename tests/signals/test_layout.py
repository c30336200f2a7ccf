import pytest
from cantools import database
from hypothesis import given
from hypothesis import strategies as st

from sgcan.signals.decoding import Coding, Decoder
from sgcan.signals.layout import DbcSignal, Message, Signal, is_within
from sgcan.signals.no_value import SHORT_FRAME

DATA = bytes.fromhex("12 34 56 F8 00 00 C8 41")


def decoded(signals, data):
    codings = [Coding(DbcSignal(Message("M", 1, False, 8), each)) for each in signals]
    return Decoder([(0, each) for each in codings]).decode([data])


@pytest.mark.parametrize(
    ("signal", "raw", "mask", "needed"),
    [
        (Signal("s", 0, 16), 0x3412, "FFFF000000000000", 2),
        (Signal("s", 7, 16, big_endian=True), 0x1234, "FFFF000000000000", 2),
        (Signal("s", 4, 8), 0x41, "F00F000000000000", 2),
        (Signal("s", 3, 8, big_endian=True), 0x23, "0FF0000000000000", 2),
        (Signal("s", 24, 8, signed=True), -8, "000000FF00000000", 4),
        (Signal("s", 32, 32, is_float=True), 25.0, "00000000FFFFFFFF", 8),
    ],
)
def test_one_signal(signal, raw, mask, needed):
    assert decoded([signal], DATA) == decoded([signal], DATA[:needed]) == [raw]
    assert decoded([signal], DATA[: needed - 1]) == [SHORT_FRAME]
    assert (signal.mask.to_bytes(8, "little"), signal.bytes_needed) == (bytes.fromhex(mask), needed)


def by_cantools(signal, data):
    order = "big_endian" if signal.big_endian else "little_endian"
    theirs = database.Signal("s", signal.start, signal.bits, order, signal.signed)
    return database.Message(1, "M", 40, [theirs], strict=False).decode(data.ljust(40, b"\0"))["s"]


layouts = st.tuples(st.integers(0, 240), st.integers(1, 64), st.booleans(), st.booleans())


@given(st.lists(layouts, max_size=12), st.binary(max_size=40) | st.binary(min_size=40, max_size=40))
def test_signals_that_overlap_give_what_cantools_does_for_each_alone(found, data):
    signals = [Signal("s", *layout) for layout in found]
    wanted = [by_cantools(each, data) if each.bytes_needed <= len(data) else SHORT_FRAME for each in signals]
    assert decoded(signals, data) == wanted


def test_nested_multiplexers():
    outer, inner = Signal("outer", 0, 4), Signal("inner", 4, 4)
    one, one_or_two = ((outer, (range(1, 2),)),), ((outer, (range(1, 3),)),)
    nested = ((inner, (range(1),)), *one)
    assert is_within(nested, one) and is_within(one, one_or_two) and is_within(one, ())
    assert not (is_within(one, nested) or is_within(one_or_two, one) or is_within((), one))
