"""SAE J1939: the parts of an extended ID, and the codes that stand in a signal in place of a value."""

NOT_AVAILABLE, ERROR, RESERVED = "not-available", "error", "reserved"
MAX_PGN, MAX_LENGTH = 0x3FFFF, 1785
STANDARD_BROADCASTS = range(0xF000, 0xFF00)  # PGNs.
FAULT_LISTS = (65226, 65227)  # The PGNs of DM1 and DM2.
GLOBAL = 0xFF  # The address of all nodes.
NULL = 0xFE  # The address of a node that has none. DBC files write it for any address.
_FIRST_PDU2 = 0xF0  # Below this PDU format, the byte after it is a destination, and no part of the PGN.


def pgn_of(can_id: int) -> int:
    """The parameter group number, with both data page bits."""
    pgn = can_id >> 8 & MAX_PGN
    return pgn if destination_of(can_id) is None else pgn & ~0xFF


def destination_of(can_id: int) -> int | None:
    """The address that it is sent to. None if its PGN has no room for one."""
    return can_id >> 8 & 0xFF if can_id >> 16 & 0xFF < _FIRST_PDU2 else None


def source_of(can_id: int) -> int:
    """The sender's address."""
    return can_id & 0xFF


def id_of(pgn: int, source: int, destination: int, priority: int = 6) -> int:
    """`destination` is left out if the PGN has no room for it."""
    can_id = priority << 26 | (pgn & MAX_PGN) << 8 | source
    return can_id if destination_of(can_id) is None else can_id & ~0xFF00 | destination << 8


def is_proprietary(pgn: int) -> bool:
    """Whether each maker gives it a meaning of its own."""
    return pgn >> 8 & 0xFF in (0xEF, 0xFF)


def codes(bits: int) -> list[tuple[int, str]]:
    """The lowest raw value of each code, such as "not available", for an unsigned signal. Highest first."""
    if bits < 2:
        return []
    if bits < 8 or bits % 4:
        return [((1 << bits) - 1, NOT_AVAILABLE), ((1 << bits) - 2, ERROR)]
    below_top_byte = bits - 8
    return [
        (0xFF << below_top_byte, NOT_AVAILABLE),
        (0xFE << below_top_byte, ERROR),
        (0xFB << below_top_byte, RESERVED),
    ]
