"""AT commands for sockets A and B of each channel."""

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
from sgcan.profile.ports import PORT_TYPES
from sgcan.system.address import Address
from sgcan.system.sockets import interface_with

_PROTOCOLS = {"TCPS": "tcp-server", "TCPC": "tcp-client", "UDPS": "udp-server", "UDPC": "udp-client"}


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
