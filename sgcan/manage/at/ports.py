"""AT commands for the UART and the CAN channels."""

from collections.abc import Sequence

from sgcan.manage.at.draft import (
    AtError,
    Command,
    Draft,
    ErrorCode,
    WouldWeaken,
    number,
    require_any,
    set_flag,
    word,
)
from sgcan.profile import values
from sgcan.profile.edit import RawTable
from sgcan.profile.filter import Filter
from sgcan.profile.modes import MODES
from sgcan.profile.ports import CanSettings

# The box's four range filters: the frame type and its rule, then the other frame type and what passes of it.
_FILTERS = {
    "EXT_ACCEPT": ("extended", "accept", "standard", "none"),
    "EXT_REJECT": ("extended", "reject", "standard", "all"),
    "STD_ACCEPT": ("standard", "accept", "extended", "none"),
    "STD_REJECT": ("standard", "reject", "extended", "all"),
}


def uart() -> Command:
    """`UART1`: the serial port's rate and character format."""

    def ask(draft: Draft) -> Sequence[object]:
        port = {"baudrate": 115200, "data_bits": 8, "stop_bits": 1, "parity": "none"} | draft.port("uart1")
        flow = "NFC" if port.get("flow_control", "none") == "none" else str(port["flow_control"]).upper()
        return port["baudrate"], port["data_bits"], port["stop_bits"], str(port["parity"]).upper(), flow

    def change(draft: Draft, baud: str, bits: str, stop: str, parity: str, flow: str | None = None) -> None:
        port = draft.port("uart1")
        if flow is not None and flow.upper() != ask(draft)[-1]:
            word(flow, "NFC")
            port.pop("flow_control", None)
        port["baudrate"] = number(baud, 300, 12_000_000)
        shape = {
            "data_bits": number(bits, 5, 8),
            "stop_bits": number(stop, 1, 2),
            "parity": values.parity(parity),
        }
        if port["type"] == "serial":
            port.update(shape)
        elif list(shape.values()) != [8, 1, "none"]:  # A pty is always 8N1.
            raise AtError(ErrorCode.NOT_ALLOWED)

    return Command("baud,data bits,stop bits,NONE|ODD|EVEN|MARK|SPACE,NFC", ask=ask, change=change)


def packing(device: str, mode: str, key: str, most: int) -> Command:
    """`UARTTL1` and `CANPKTn`: the packing time and length of a device's routes to the network."""

    def routes(draft: Draft) -> list[RawTable]:
        return require_any(
            [
                route
                for route in draft.routes(device, mode)
                if mode == "raw" or "uart1" not in route["between"]
            ]
        )

    def ask(draft: Draft) -> Sequence[object]:
        route = routes(draft)[0]
        return route.get("pack_ms", 0), route.get(key, MODES[mode].model_fields[key].default)

    def change(draft: Draft, time: str, length: str) -> None:
        for route in routes(draft):
            route.update({"pack_ms": number(time, 0, 255), key: number(length, 1, most)})

    return Command(f"ms (0-255),{key.removeprefix('pack_')} (1-{most})", ask=ask, change=change)


def bus(name: str) -> Command:
    """`CANn`: a CAN port's bit rate, working mode and range filter."""

    def ask(draft: Draft) -> Sequence[object]:
        table, port = draft.port(name), draft.profile.ports[name]
        if not isinstance(port, CanSettings):
            raise AtError(ErrorCode.NOT_ALLOWED)
        mode = "LOOPBACK" if port.loopback else "LISTEN" if port.listen_only else "NORMAL"
        return (port.rate or 0) / 1000, mode, *_read_filter(table.get("filter", {}))

    def change(
        draft: Draft, rate: str, mode: str, kind: str = "CUSTOM", low: str = "0", high: str = "0"
    ) -> None:
        port = draft.port(name)
        port.update(bitrate=values.bitrate(f"{rate}k"), btr=None)
        mode = word(mode, "NORMAL", "LOOPBACK", "LISTEN")
        set_flag(port, "loopback", value=mode == "LOOPBACK", default=False)
        set_flag(port, "listen_only", value=mode == "LISTEN", default=False)
        kind = word(kind, "NONE", "CUSTOM", *_FILTERS)
        if kind != "CUSTOM" and has_custom_filter(port):
            raise WouldWeaken(f"the filter of {name}")
        if kind == "NONE":
            port["filter"] = None
        elif kind != "CUSTOM":
            frames, verdict, others, fate = _FILTERS[kind]
            port["filter"] = {frames: {verdict: [int(low, 16), int(high, 16)]}, others: fate}

    return Command(
        f"kbit/s,NORMAL|LOOPBACK|LISTEN[,NONE|CUSTOM|{'|'.join(_FILTERS)},low,high]", ask=ask, change=change
    )


def has_custom_filter(port: RawTable) -> bool:
    """Whether a CAN port has a filter that keeps something out, and that no command could set."""
    table = port.get("filter", {})
    return _read_filter(table)[0] == "CUSTOM" and bool(Filter.model_validate(table).predicates())


def _read_filter(table: RawTable) -> tuple[str, str, str]:
    if all(part == "all" for part in table.values()):
        return "NONE", "0", "0"
    for kind, (frames, verdict, others, fate) in _FILTERS.items():
        ids = table.get(frames)
        if (
            isinstance(ids, dict)
            and verdict in ids
            and table.get(others, "all") == fate
            and "code" not in table
        ):
            return kind, f"{ids[verdict][0]:X}", f"{ids[verdict][1]:X}"
    return "CUSTOM", "0", "0"
