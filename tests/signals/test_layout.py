import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.signals.layout import Decoder, Signal, is_within

DATA = bytes.fromhex("12 34 56 F8 00 00 C8 41")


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
    assert Decoder([signal]).decode(DATA) == {"s": raw}
    assert (signal.mask.to_bytes(8, "little"), signal.bytes_needed) == (bytes.fromhex(mask), needed)


layouts = st.tuples(st.integers(0, 63), st.integers(1, 64), st.booleans(), st.booleans())


@given(st.lists(layouts, max_size=12), st.binary(min_size=8, max_size=8))
def test_signals_that_overlap_give_what_each_does_alone(found, data):
    signals = [Signal(f"s{n}", *layout) for n, layout in enumerate(found)]
    signals = [signal for signal in signals if signal.bytes_needed <= 8]
    together = Decoder(signals).decode(data)
    assert together.keys() == {signal.name for signal in signals}
    for signal in signals:
        only_its_bits = (int.from_bytes(data, "little") & signal.mask).to_bytes(8, "little")
        assert Decoder([signal]).decode(only_its_bits) == {signal.name: together[signal.name]}


def test_nested_multiplexers():
    outer, inner = Signal("outer", 0, 4), Signal("inner", 4, 4)
    one, one_or_two = ((outer, frozenset({1})),), ((outer, frozenset({1, 2})),)
    nested = ((inner, frozenset({0})), *one)
    assert is_within(nested, one) and is_within(one, one_or_two) and is_within(one, ())
    assert not (is_within(one, nested) or is_within(one_or_two, one) or is_within((), one))
