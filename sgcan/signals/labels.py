"""Reads the words of a DBC file: whether a label means "no value", and whether a signal is a state."""

import functools
import math
import re

from sgcan.signals.layout import DbcSignal

_WORD = re.compile(r"[A-Z]+(?![a-zäöüß])|[A-Z]?[a-zäöüß]+|[\u4e00-\u9fff]+")  # Also in NoData and SPEED_SNA.
_NO_VALUE = re.compile(
    r"\b(fault(y|ed)?|err(or)?|fail(ed|ure)?|invalid|unavailable|unknown|undefined|reserved|sna|n ?a|init"
    r"|not? ?(avail(able)?|valid|data|value|signal|defined|installed|supported|used)"
    r"|\w*fehler|ung(ü|ue)ltig|nicht (verf(ü|ue)gbar|verbaut|definiert))\b"
    r"|故障|错误|异常|无效|不可用"
)
_DENIED = re.compile(
    r"\b(not?|without|kein) (\w+ )?(fault|err|fail|\w*fehler)\w*|\w+ free\b|无(故障|错误|异常)"
)
_NO_UNIT = re.compile(
    r"\W*|bits?|n/a|none|sed|.*(stat|enum|mask|mode|gear|code).*"
)  # Files write such for a state.


@functools.lru_cache(maxsize=1024)
def means_no_value(label: str) -> bool:
    """True of "Fault", "SNA" and "NotAvailable", and false of "No fault", "Default" and "Park"."""
    words = " ".join(_WORD.findall(label[:200])).lower()
    return bool(_NO_VALUE.search(_DENIED.sub("", words)))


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
