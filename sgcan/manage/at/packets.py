"""AT commands for heartbeats and registration packets."""

from collections.abc import Sequence

from sgcan.manage.at.draft import DEVICES, AtError, Command, Draft, ErrorCode, number, require_any, word
from sgcan.profile import values
from sgcan.profile.edit import RawTable

_SERIAL_HEARTBEAT = {"text": "WWW.USR.CN"}
_CAN_HEARTBEAT = {"hex": "88 12 34 56 78 01 02 03 04 05 06 07 08"}
_POSITIONS = {"FIRST": "connect", "EVERY": "packet", "ALL": "both"}
_PAYLOAD = "data,ASCII|HEX"


def _read_payload(table: RawTable) -> Sequence[object]:
    return (table["hex"].replace(" ", ""), "HEX") if "hex" in table else (table.get("text", ""), "ASCII")


def _payload(data: str, form: str) -> RawTable:
    if word(form, "ASCII", "HEX") == "HEX":
        return {"hex": values.hex_bytes(data).hex(" ").upper(), "text": None}
    return {"hex": None, "text": data}


def _is_client(socket: RawTable) -> bool:
    return not socket["type"].endswith("-server")


def has_network_heartbeat(socket: RawTable) -> bool:
    """Whether the heartbeat is set to NET for this socket.

    Only clients send it. So a server's table is always disabled, and having one at all means NET.
    """
    return "heartbeat" in socket and (socket["heartbeat"].get("enabled", True) or not _is_client(socket))


def heartbeat(socket_number: int) -> tuple[Command, Command, Command]:
    """The commands for a channel's heartbeat: its direction, interval and content.

    While it is off, the UART's or CAN port's table keeps the settings. As on the box, only clients send it.
    """
    inward = "COM" if socket_number == 1 else "CAN"

    def ports(draft: Draft) -> list[RawTable]:
        return [draft.port(DEVICES[socket_number]), *draft.sockets(socket_number)]

    def sends_heartbeat(port: RawTable) -> bool:
        return "heartbeat" in port and bool(port["heartbeat"].get("enabled", True))

    def current(draft: Draft) -> RawTable:
        tables = [
            port["heartbeat"]
            for port in sorted(ports(draft), key=sends_heartbeat, reverse=True)
            if "heartbeat" in port
        ]
        return {"interval_s": 30} | (
            tables[0] if tables else _SERIAL_HEARTBEAT if socket_number == 1 else _CAN_HEARTBEAT
        )

    def update(draft: Draft, changes: RawTable) -> None:
        table = current(draft) | changes
        for at, port in enumerate(ports(draft)):
            if at == 0 or "heartbeat" in port:
                port["heartbeat"] = table | {"enabled": sends_heartbeat(port)}

    def direction(draft: Draft) -> Sequence[object]:
        device, *sockets = ports(draft)
        if sends_heartbeat(device):
            return [inward]
        return ["NET" if any(map(has_network_heartbeat, sockets)) else "OFF"]

    def turn(draft: Draft, choice: str) -> None:
        choice, table = word(choice, "OFF", "NET", inward), current(draft)
        device, *sockets = ports(draft)
        device["heartbeat"] = table | {"enabled": choice == inward}
        for port in require_any(sockets) if choice == "NET" else sockets:
            port["heartbeat"] = table | {"enabled": _is_client(port)} if choice == "NET" else None

    def content(draft: Draft, data: str, form: str = "ASCII" if socket_number == 1 else "HEX") -> None:
        update(draft, _payload(data, form))

    return (
        Command(f"OFF|NET|{inward}", ask=direction, change=turn),
        Command(
            "seconds (1-65535)",
            ask=lambda draft: [current(draft)["interval_s"]],
            change=lambda draft, seconds: update(draft, {"interval_s": number(seconds, 1, 65535)}),
        ),
        Command(
            _PAYLOAD if socket_number == 1 else "13-byte record,HEX",
            ask=lambda d: _read_payload(current(d)),
            change=content,
        ),
    )


def registration(socket_number: int) -> tuple[Command, Command, Command]:
    """The commands for the registration packet of a channel's clients: its kind, position and content."""

    def clients(draft: Draft) -> list[RawTable]:
        return [port for port in draft.sockets(socket_number) if port["type"].endswith("-client")]

    def current(draft: Draft) -> RawTable:
        tables = [port["registration"] for port in clients(draft) if "registration" in port]
        return tables[0] if tables else {"text": "www.usr.cn", "enabled": False}

    def update(draft: Draft, changes: RawTable) -> None:
        table = current(draft) | changes
        for port in require_any(clients(draft)):
            port["registration"] = table

    def kind(draft: Draft) -> Sequence[object]:
        table = current(draft)
        return ["OFF" if not table.get("enabled", True) else "MAC" if table.get("mac") else "USER"]

    def choose(draft: Draft, choice: str) -> None:
        choice = word(choice, "OFF", "MAC", "USER", "CLOUD")
        if choice == "CLOUD":
            raise AtError(ErrorCode.NOT_ALLOWED)
        changes: RawTable = {"enabled": choice != "OFF"}
        if choice == "MAC":
            changes |= {"mac": current(draft).get("mac") or True, "hex": None, "text": None}
        elif current(draft).get("mac"):
            changes |= {"mac": None, "text": "www.usr.cn"}
        update(draft, changes)

    def content(draft: Draft, data: str, form: str = "ASCII") -> None:
        if kind(draft) == ["MAC"]:
            raise AtError(ErrorCode.NOT_ALLOWED)
        update(draft, _payload(data, form) | {"mac": None})

    def position(draft: Draft) -> Sequence[object]:
        return [name for name, when in _POSITIONS.items() if when == current(draft).get("when", "connect")]

    return (
        Command("OFF|MAC|USER", ask=kind, change=choose),
        Command(
            "|".join(_POSITIONS),
            ask=position,
            change=lambda d, at: update(d, {"when": _POSITIONS[word(at, *_POSITIONS)]}),
        ),
        Command(_PAYLOAD, ask=lambda draft: _read_payload(current(draft)), change=content),
    )
