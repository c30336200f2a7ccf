"""The signals `Faults.*`: the lamps and active faults in J1939's message DM1, which need no DBC file.

A DBC file cannot describe a list of any length. So `as_table` gives each fault a fixed place first.
"""

import struct

from sgcan.signals.layout import J1939, DbcSignal, Message, Signal

PLACES = 16
MESSAGE = Message("Faults", 0x18FECAFE, extended=True, length=8, protocol=J1939, cycle_ms=1000)
_HEAD, _PLACE = struct.Struct("<BH"), struct.Struct("<IB")  # The lamps and the count; an SPN and its FMI.
_LAMPS = {"Protect": 0, "Amber": 2, "RedStop": 4, "Malfunction": 6}
# Early engines set a fault's last bit, and order the SPN's bits in one of three ways without saying which.
# A last byte of FF is only "not available".
_OLD_FORMAT, _UNKNOWN_SPN = range(0x80, 0xFF), 0x80000


def _signals() -> list[DbcSignal]:
    found = [DbcSignal(MESSAGE, Signal(name, start, 2)) for name, start in _LAMPS.items()]
    found.append(DbcSignal(MESSAGE, Signal("Count", 8, 16)))
    for place in range(PLACES):
        start = 8 * (_HEAD.size + place * _PLACE.size)
        labels = ((_UNKNOWN_SPN, "unknown SPN format"),)
        found.append(
            DbcSignal(
                MESSAGE, Signal(f"SPN{place + 1}", start, 20), limits=(0, _UNKNOWN_SPN - 1), labels=labels
            )
        )
        found.append(DbcSignal(MESSAGE, Signal(f"FMI{place + 1}", start + 32, 8)))
    return found


SIGNALS = {each.name: each for each in _signals()}


def as_table(data: bytes) -> bytes:
    """A DM1 message, in the layout of `SIGNALS`. One with no room for a fault gives only its lamps."""
    if len(data) < 6:
        return data[:1]
    if not data.strip(b"\xff"):  # It says nothing, and not "no fault".
        return b"\xff" * (_HEAD.size + PLACES * _PLACE.size)
    codes = (data[at : at + 4] for at in range(2, len(data) - 3, 4))
    faults = [
        code for code in codes if any(code[:3]) and code != b"\xff" * 4
    ]  # Those are "none", and padding.
    places = b"".join(
        _PLACE.pack(_UNKNOWN_SPN if last in _OLD_FORMAT else low | middle << 8 | high >> 5 << 16, high & 0x1F)
        for low, middle, high, last in faults[:PLACES]
    )
    return _HEAD.pack(data[0], len(faults)) + places.ljust(PLACES * _PLACE.size, b"\0")
