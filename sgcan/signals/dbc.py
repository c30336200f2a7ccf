"""The signals of a DBC file, by name. cantools is imported only when one is read."""

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from sgcan.signals import dbc_text
from sgcan.signals.layout import MuxValues, Signal
from sgcan.wire import encodings
from sgcan.wire.encodings import BadFile

if TYPE_CHECKING:
    from cantools import database

_MOST_KEPT = 8


class Message(NamedTuple):
    name: str
    can_id: int
    extended: bool
    is_j1939: bool  # Whether the file marks it as J1939.
    cycle_ms: float | None
    layouts: int  # How many different multiplexer values select its signals; 1 if it is not multiplexed.


class DbcSignal(NamedTuple):
    """A signal, with all that the file says of it."""

    message: Message
    signal: Signal
    multiplexer_values: MuxValues
    unit: str
    limits: tuple[float, float] | None  # Of its physical value, if the file gives any.
    flaw: str  # Why sgcan cannot read this signal; empty if it can.

    @property
    def name(self) -> str:
        return f"{self.message.name}.{self.signal.name}"


@functools.lru_cache(maxsize=_MOST_KEPT)  # Routes share files, and each save checks a profile several times.
def signals_in(raw: bytes) -> dict[str, DbcSignal]:
    text = dbc_text.without_unused(encodings.decode(raw).text.replace("\N{NO-BREAK SPACE}", " "))
    parsed = dbc_text.parse(text) if text.strip() else None
    if not parsed or not parsed.messages:
        raise BadFile("it has no message; is it a DBC file?")
    protocol = parsed.dbc.attributes.get("ProtocolType") if parsed.dbc else None
    all_j1939 = bool(protocol and protocol.value == "J1939")
    signals: dict[str, DbcSignal] = {}
    for message, marks in zip(parsed.messages, dbc_text.signal_marks(text), strict=True):
        for each in _MessageReader(message, marks, all_j1939).signals():
            twin = signals.setdefault(each.name, each)
            if twin != each:
                signals[each.name] = each._replace(flaw="the file has two signals of this name; rename one")
    return signals


class _MessageReader:
    """Describes the signals of one of cantools' messages."""

    def __init__(self, parsed: "database.Message", marks: list[tuple[str, str]], all_j1939: bool) -> None:
        self._parsed = parsed
        # cantools refers to a multiplexer by its short name, even if the file gives it a long one. It also
        # drops a signal's `m3` mark if it finds no multiplexer, so it would seem to be in every frame.
        written = list(zip(marks, parsed.signals, strict=True))
        self._by_short_name = {name: signal for (name, _), signal in written}
        self._multiplexed = {signal.name for (_, mark), signal in written if mark.startswith("m")}
        self._multiplexer_values = [self._values_for(signal) for signal in parsed.signals]
        self._message = Message(
            parsed.name,
            parsed.frame_id,
            parsed.is_extended_frame,
            is_j1939=parsed.is_extended_frame and (all_j1939 or parsed.protocol == "j1939"),
            cycle_ms=parsed.cycle_time if isinstance(parsed.cycle_time, int | float) else None,
            layouts=len(set(filter(None, self._multiplexer_values))) or 1,
        )

    def signals(self) -> Iterator[DbcSignal]:
        for parsed, selected in zip(self._parsed.signals, self._multiplexer_values, strict=True):
            low, high = parsed.minimum, parsed.maximum
            limits = (low, high) if low is not None and high is not None and low < high else None
            signal = _signal(parsed)
            yield DbcSignal(
                self._message, signal, selected or (), parsed.unit or "", limits, self._flaw(signal, selected)
            )

    def _values_for(self, signal: "database.Signal") -> MuxValues | None:
        """The multiplexer values that select a signal. None if the file does not name its multiplexer."""
        selected: list[tuple[Signal, frozenset[int]]] = []
        while signal.multiplexer_ids or signal.name in self._multiplexed:
            above = self._by_short_name.get(signal.multiplexer_signal or "")
            if not (above and signal.multiplexer_ids) or len(selected) > len(self._by_short_name):
                return None
            selected.append((_signal(above), frozenset(signal.multiplexer_ids)))
            signal = above
        return tuple(selected)

    def _flaw(self, signal: Signal, selected: MuxValues | None) -> str:
        if self._parsed.length > 8:
            return f"its message has {self._parsed.length} bytes, and sgcan reads only single classic frames"
        if selected is None:
            return "the file does not say which multiplexer it belongs to"
        for each in (signal, *(multiplexer for multiplexer, _ in selected)):
            if each.start < 0 or each.bytes_needed > 8:
                return f"{each.name} lies outside the eight bytes of a frame"
            if each.is_float and each.bits not in (32, 64):
                return f"{each.name} is a float of {each.bits} bits, and not 32 or 64"
        if not max(abs(signal.factor), abs(signal.offset)) < 1e100:
            return "its factor or offset is far too large"
        return ""


def _signal(parsed: "database.Signal") -> Signal:
    return Signal(
        parsed.name,
        parsed.start,
        parsed.length,
        big_endian=parsed.byte_order == "big_endian",
        signed=parsed.is_signed,
        is_float=parsed.is_float,
        factor=parsed.scale,
        offset=parsed.offset,
    )
