"""What the inputs of an `sgcan slave` hold, and what a box has done if values come out otherwise."""

from collections.abc import Sequence

from sgcan.signals.maps.tables import Table

_PER_UNIT = 1000
_PERIOD = 3  # Of the discrete inputs.


def input_value(table: Table, unit: int, address: int) -> int:
    if table is Table.INPUT:
        return (unit * _PER_UNIT + address) & 0xFFFF
    return int((unit + address) % _PERIOD == 0)


def fault_in(table: Table, right: Sequence[int], found: Sequence[int]) -> str:
    """The one fault that turns all these consecutive values into what was found. Empty if none does."""
    if table is Table.DISCRETE and len(found) >= 2 * _PERIOD:
        is_shifted = any([*found[:-shift]] == [*right[shift:]] for shift in range(1, _PERIOD))
        return "the addresses are shifted" if is_shifted else ""
    if table.has_bits or not found or len(found) != len(right):
        return ""
    unswapped = [(word & 0xFF) << 8 | word >> 8 for word in found]
    if unswapped == [*right]:
        return "the two bytes of each register are swapped"
    if len(found) > 1 and [*found[:-1:2], *found[1::2]] == [*right[1::2], *right[:-1:2]]:
        return "the two registers of each pair are swapped"
    for words, more in ((found, ""), (unswapped, ", and the bytes swapped")):
        pairs = zip(words, right, strict=True)
        shifts = {(word - other + 0x8000) % 0x10000 - 0x8000 for word, other in pairs}
        if table is Table.INPUT and len(found) > 1 and len(shifts) == 1:
            shift = shifts.pop()
            or_unit = "" if shift % _PER_UNIT else f", or the unit by {shift // _PER_UNIT:+}"
            return f"the addresses are shifted by {shift:+}{or_unit}{more}"
    return ""
