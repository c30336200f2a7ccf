"""Says in words which CAN IDs pass some filters."""

from typing import NamedTuple

from sgcan.profile.filter import Filter
from sgcan.wire.can.frame import max_id

Ranges = list[tuple[int, int]]
_MOST_RANGES = 8  # For one pattern. Beyond that, its bits are easier to read.


class Pattern(NamedTuple):
    """What an acceptance filter compares a frame with. A dual filter has two, and either may match."""

    code: int
    compared: int  # The ID's bits that must be as in `code`.
    condition: str = ""  # On the RTR bit and the data.


def in_words(filters: list[Filter]) -> str:
    """Such as "standard IDs 0x001-0x0F7; no extended IDs"."""
    return "; ".join(_of_type(filters, extended) for extended in (False, True))


def _of_type(filters: list[Filter], extended: bool) -> str:
    kind, top = "extended" if extended else "standard", max_id(extended)
    ranges, clauses = [(0, top)], []
    for part in filters:
        ranges = _common(ranges, part.passable(extended))
        ways = patterns(part, extended)
        as_ranges = [_ranges_of(way, top) for way in ways]
        if all(as_ranges) and not any(way.condition for way in ways):
            ranges = _common(ranges, [each for found in as_ranges for each in found])
        else:
            clauses.append(" or ".join(_pattern_in_words(way, top) for way in dict.fromkeys(ways)))
    if not ranges:
        return f"no {kind} IDs"
    if ranges != [(0, top)]:
        ids = f"{kind} IDs {_ranges_in_words(ranges, top)}"
    else:
        ids = f"{kind} IDs" if clauses else f"all {kind} IDs"
    return " ".join([ids, ", and ".join(f"matching {clause}" for clause in clauses)]).rstrip()


def patterns(part: Filter, extended: bool) -> list[Pattern]:
    """The patterns of a table's acceptance filter. `wire/can/filters.py` describes the register layouts."""
    if part.code is None or part.mask is None:
        return [Pattern(0, 0)]
    code, compared, top = int.from_bytes(part.code), ~int.from_bytes(part.mask), max_id(extended)

    def bits(shift: int, width: int) -> tuple[int, int]:
        return code >> shift & width, compared >> shift & width

    def sja1000(id_at: int, *data: tuple[int, int]) -> Pattern:
        remote, matters = bits(id_at - 1, 1)
        frame = ("data frame", "remote frame")[remote] if matters else "frame"
        tests = [f"byte {n} is {_binary(*byte, 8)}" for n, byte in enumerate(data) if byte[1]]
        condition = f"in a {frame} whose {' and '.join(tests)}" if tests else f"in a {frame}" * matters
        return Pattern(*bits(id_at, top), condition)

    if part.mode == "dual" and extended:
        return [Pattern(half << 13, mask << 13) for half, mask in (bits(16, 0xFFFF), bits(0, 0xFFFF))]
    if part.layout == "right-aligned":
        return [Pattern(*bits(at, top)) for at in ((16, 0) if part.mode == "dual" else (0,))]
    if extended:
        return [sja1000(3)]
    if part.mode == "single":
        return [sja1000(21, bits(8, 0xFF), bits(0, 0xFF))]
    high, low = bits(16, 0xF), bits(0, 0xF)
    return [sja1000(21, (high[0] << 4 | low[0], high[1] << 4 | low[1])), sja1000(5)]


def _ranges_of(pattern: Pattern, top: int) -> Ranges:
    """The IDs that match, or nothing if they make too many ranges."""
    run = (pattern.compared & -pattern.compared) or top + 1  # IDs in a row, below the lowest compared bit.
    free = [1 << n for n in range(top.bit_length()) if 1 << n > run and not pattern.compared >> n & 1]
    if 2 ** len(free) > _MOST_RANGES:
        return []
    starts = [pattern.code & pattern.compared]
    for bit in free:
        starts += [start | bit for start in starts]
    return [(start, start + run - 1) for start in starts]


def _common(some: Ranges, others: Ranges) -> Ranges:
    """The IDs that are in both, as sorted ranges with neighbours merged."""
    joined: Ranges = []
    for low, high in sorted((max(a[0], b[0]), min(a[1], b[1])) for a in some for b in others):
        if low > high:
            continue
        if joined and low <= joined[-1][1] + 1:
            joined[-1] = joined[-1][0], max(high, joined[-1][1])
        else:
            joined.append((low, high))
    return joined


def _pattern_in_words(pattern: Pattern, top: int) -> str:
    ranges = _ranges_of(pattern, top)
    ids = (
        _ranges_in_words(ranges, top) if ranges else _binary(pattern.code, pattern.compared, top.bit_length())
    )
    return f"{ids} {pattern.condition}".rstrip()


def _ranges_in_words(ranges: Ranges, top: int) -> str:
    digits = len(f"{top:X}")
    return ", ".join("-".join(f"0x{n:0{digits}X}" for n in dict.fromkeys(ends)) for ends in ranges)


def _binary(code: int, compared: int, width: int) -> str:
    """Such as "binary 001xxxx0101", where x is any bit."""
    return "binary " + "".join(
        str(code >> n & 1) if compared >> n & 1 else "x" for n in reversed(range(width))
    )
