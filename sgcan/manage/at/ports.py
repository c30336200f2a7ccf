"""AT commands for the UART, the CAN channels, their sockets and the routes between them."""

from collections.abc import Sequence

from sgcan.manage.at.draft import (
    DEVICES,
    AtError,
    Command,
    Draft,
    ErrorCode,
    number,
    require_any,
    set_flag,
    word,
)
from sgcan.profile import values
from sgcan.profile.edit import RawTable
from sgcan.profile.ports import PORT_TYPES, CanSettings
from sgcan.profile.routes import MODES
from sgcan.system.address import Address
from sgcan.system.sockets import interface_with

_PROTOCOLS = {"TCPS": "tcp-server", "TCPC": "tcp-client", "UDPS": "udp-server", "UDPC": "udp-client"}
# The box's four range filters: which frames, how, and what becomes of the other type.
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
        return port["baudrate"], port["data_bits"], port["stop_bits"], str(port["parity"]).upper(), "NFC"

    def change(draft: Draft, baud: str, bits: str, stop: str, parity: str, flow: str = "NFC") -> None:
        word(flow, "NFC")
        port = draft.port("uart1")
        port["baudrate"] = number(baud, 300, 12_000_000)
        shape = {
            "data_bits": number(bits, 5, 8),
            "stop_bits": number(stop, 1, 2),
            "parity": values.parity(parity),
        }
        if port["type"] == "serial":
            port.update(shape)
        elif list(shape.values()) != [8, 1, "none"]:  # A pty has no other.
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
        if kind == "NONE":
            port["filter"] = None
        elif kind != "CUSTOM":
            frames, verdict, others, fate = _FILTERS[kind]
            port["filter"] = {frames: {verdict: [int(low, 16), int(high, 16)]}, others: fate}

    return Command(
        f"kbit/s,NORMAL|LOOPBACK|LISTEN[,NONE|CUSTOM|{'|'.join(_FILTERS)},low,high]", ask=ask, change=change
    )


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


def socket(letter: str, socket_number: int) -> Command:
    """`SOCKAn` and `SOCKBn`: a network port's protocol and address. Setting a missing one adds it."""
    name = f"sock{letter}{socket_number}"
    protocols = [key for key in _PROTOCOLS if letter == "a" or key.endswith("C")]

    def ask(draft: Draft) -> Sequence[object]:
        port = draft.settings["ports"].get(name, {})
        protocol = next((key for key, kind in _PROTOCOLS.items() if kind == port.get("type")), None)
        if not protocol or not port.get("enabled", True):
            return ["OFF"]
        return protocol, *values.address(port.get("listen") or port["connect"])

    def change(draft: Draft, protocol: str, host: str = "", port_number: str = "") -> None:
        if protocol.upper() == "OFF":
            if name in draft.settings["ports"]:
                draft.port(name)["enabled"] = False
            return
        kind = _PROTOCOLS[word(protocol, *protocols)]
        if name not in draft.settings["ports"]:
            _add_socket(draft, name, socket_number)
        port, keys = draft.port(name), PORT_TYPES[kind].model_fields
        if port.get("tls") is not None and "tls" not in keys:
            raise AtError(ErrorCode.NOT_ALLOWED)
        where = values.address(Address(host, number(port_number, 1, 65535)))
        # For a server the box ignores the host, so one that is not ours leaves the address as it is.
        if (
            "listen" in keys
            and host not in ("0.0.0.0", "::")
            and not (where.loopback or interface_with(host).name)
        ):
            where = where._replace(host=values.address(port.get("listen") or "0.0.0.0:0").host)
        if "registration" in keys and "registration" not in port:
            port["registration"] = next(
                (s["registration"] for s in draft.sockets(socket_number) if "registration" in s), None
            )
        port.update({key: None for key in port if key not in keys})
        port.update({"type": kind, "listen" if "listen" in keys else "connect": str(where)})
        set_flag(port, "enabled", value=True, default=True)

    return Command(f"{'|'.join(protocols)},host,port or OFF", ask=ask, change=change)


def _add_socket(draft: Draft, name: str, socket_number: int) -> None:
    device, mode = DEVICES[socket_number], "raw" if socket_number == 1 else "frames"
    draft.require_port(device)
    template = next(iter(draft.routes(device, mode)), {})
    draft.settings["ports"][name] = {}
    draft.settings["routes"][f"{device}-{name}"] = template | {"between": [name, device], "mode": mode}


def local_port(name: str) -> Command:
    """`SOCKPORTAn` and `SOCKPORTBn`: a network port's own port number."""

    def current(draft: Draft) -> tuple[str, Address]:
        port = draft.port(name)
        key = "listen" if "listen" in port else "bind"
        return key, values.address(
            port.get(key) or ("[::]:0" if "[" in port.get("connect", "") else "0.0.0.0:0")
        )

    def change(draft: Draft, port_number: str) -> None:
        key, address = current(draft)
        lowest = 1 if key == "listen" else 0
        draft.port(name)[key] = str(address._replace(port=number(port_number, lowest, 65535)))

    return Command("port (0: any, for a client)", ask=lambda draft: [current(draft)[1].port], change=change)


def idle_timeout(socket_number: int) -> Command:
    """`SOCKTONn`: the idle timeout of a channel's network ports."""

    def change(draft: Draft, seconds: str) -> None:
        for port in require_any(draft.sockets(socket_number)):
            port["idle_timeout_s"] = number(seconds, 0, 65535)

    return Command(
        "seconds (0: never)",
        ask=lambda draft: [require_any(draft.sockets(socket_number))[0].get("idle_timeout_s", 0)],
        change=change,
    )


def _enabled(routes: list[RawTable]) -> list[RawTable]:
    return [route for route in routes if route.get("enabled", True)]


def can_to_uart() -> Command:
    """`CAN2U`: which CAN port, if any, exchanges records with the serial port."""

    def ask(draft: Draft) -> Sequence[object]:
        names = [
            port_name for route in _enabled(draft.routes("uart1", "frames")) for port_name in route["between"]
        ]
        return [next((port_name.upper() for port_name in names if port_name != "uart1"), "OFF")]

    def change(draft: Draft, choice: str) -> None:
        choice = word(choice, "OFF", "ON", "CAN1", "CAN2").replace("ON", "CAN1").lower()
        routes = draft.routes("uart1", "frames")
        for route in routes:
            route["enabled"] = False
        if choice != "off":
            draft.require_port(choice)
            route = routes[0] if routes else draft.settings["routes"].setdefault("can2u", {})
            route.update(between=["uart1", choice], mode="frames", enabled=True)

    return Command("OFF|CAN1|CAN2 (ON is CAN1)", ask=ask, change=change)


def relay() -> Command:
    """`CANTURNKING`: whether frames are relayed between the two CAN ports."""

    def change(draft: Draft, choice: str) -> None:
        """As on the box, relaying stops CAN's other routes, and the UART's towards the network."""
        on = word(choice, "ON", "OFF") == "ON"
        if on == bool(_enabled(draft.routes("can1", "relay"))):
            return
        draft.require_port("can1")
        draft.require_port("can2")
        if not draft.routes("can1", "relay"):
            draft.settings["routes"]["relay"] = {"between": ["can1", "can2"], "mode": "relay"}
        for route in draft.routes("can1", "relay"):
            set_flag(route, "enabled", value=on, default=True)
        for route in draft.routes("can1", "frames") + draft.routes("can2", "frames"):
            set_flag(route, "enabled", value=not on and "uart1" not in route["between"], default=True)
        for route in draft.routes("uart1", "raw"):
            route["between"] = sorted(route["between"], key=lambda port_name: port_name == "uart1")
            set_flag(route, "one_way", value=on, default=False)

    return Command(
        "ON|OFF",
        ask=lambda draft: ["ON" if _enabled(draft.routes("can1", "relay")) else "OFF"],
        change=change,
    )
