"""Reads the words of a DBC file: whether a label means "no value", and whether a signal is a state."""

import functools
import math
import re

from sgcan.signals.layout import DbcSignal

_WORD = re.compile(r"[A-Z]+(?![a-zäöüß])|[A-Z]?[a-zäöüß]+|[\u4e00-\u9fff]+")  # Also in NoData and SPEED_SNA.
_FAULT = r"(fault|fail|defe[ck]t|\w*fehler)\w*|(open|short) circuit|故障|异常"
_OTHER = (
    r"err(or)?|invalid|unavailable|unknown|undefin\w*|void|reserv(ed|iert)|sna|n ?a|init(wert|iali\w*)?"
    r"|not? ?(avail(able)?|valid|data|value|signal|defined|installed|supported|used|in spec)|out of range"
    r"|(don ?t|do not) care|take no action"  # J1939's "not available", in a command.
    r"|ung(ü|ue)ltig|kein wert|nicht (verf(ü|ue)gbar|verbaut|definiert)|错误|无效|不可用"
)
_DENIED = re.compile(rf"\b(not?|without|kein) (\w+ )?({_FAULT}|err)|\w+ free\b|无 ?(故障|异常|错误)")
# What files write in place of a unit.
_NO_UNIT = re.compile(r"[-_/]*|bits?|n/a|none|sed|.*(stat|enum|mask|mode|gear|code).*")


@functools.lru_cache(maxsize=1024)
def means_no_value(label: str, counting_faults: bool = True) -> bool:
    """True of "Fault", "SNA" and "NotAvailable", and false of "No fault", "Default" and "Park"."""
    words = _DENIED.sub("", " ".join(_WORD.findall(label[:200])).lower())
    wanted = f"{_FAULT}|{_OTHER}" if counting_faults else _OTHER
    return bool(re.search(rf"(?<![a-z])({wanted})(?![a-z])", words))


def is_state(described: DbcSignal) -> bool:
    """Whether its raw values stand for states, as of a gear or a fault flag. If not, it is a measurement."""
    signal, labels = described.signal, dict(described.labels)
    if signal.is_float or abs(signal.factor) != 1:
        return False
    if 2 * len(labels) >= 1 << signal.bits:
        return True
    if not _NO_UNIT.fullmatch(described.unit.strip().lower()):
        return False
    ordinary = [raw for raw, label in labels.items() if not means_no_value(label)]
    if signal.bits <= 4 or "gear" in f"{signal.name} {described.unit}".lower():
        return bool(ordinary) or 1 in labels
    low, high = described.limits or (-math.inf, math.inf)
    return 1 in labels or sum(low <= signal.physical(raw) <= high for raw in ordinary) >= 2
