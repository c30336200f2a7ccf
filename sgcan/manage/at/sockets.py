"""AT commands for sockets A and B of each channel.

A change of protocol, say from TCP server to TCP client, leaves keys such as `allow` with no use. They are
parked in a disabled port, such as `socka1-as-server`, and come back with a protocol that has them.
"""

from collections.abc import Collection, Sequence

from sgcan.manage.at.draft import (
    AS_CLIENT,
    AS_SERVER,
    DEVICES,
    AtError,
    Command,
    Draft,
    ErrorCode,
    WouldWeaken,
    names_peers,
    number,
    require_any,
    restrictions_of,
    set_flag,
    word,
)
from sgcan.manage.at.packets import has_network_heartbeat
from sgcan.manage.at.routes import follow_in_relay
from sgcan.profile import values
from sgcan.profile.edit import RawTable
from sgcan.profile.model import PRIVATE_NETWORKS
from sgcan.profile.ports import PORT_TYPES
from sgcan.system.address import Address, within
from sgcan.system.sockets import interface_with

_PROTOCOLS = {"TCPS": "tcp-server", "TCPC": "tcp-client", "UDPS": "udp-server", "UDPC": "udp-client"}

# The ports for parked keys, by their name's suffix: the type, the key of the address, and the other keys.
_PARKED = {
    AS_SERVER: ("tcp-server", "listen", ("allow", "max_clients", "when_full")),
    AS_CLIENT: ("udp-client", "connect", ("bind", "pause_ms")),
}
_ANY_HOST = ("0.0.0.0", "::")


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
        where = values.address(Address(host, number(port_number, 1, 65535)))
        _refuse_bypass(draft, name, kind, where)
        old_type = draft.settings["ports"].get(name, {}).get("type")
        if not old_type:
            _add_socket(draft, name, socket_number, kind)
        port = draft.port(name)
        if port["type"] != kind:
            _change_protocol(draft, name, kind)
        if kind.endswith("-server"):
            # For a server the box ignores the host, so one that is not ours leaves the address as it is.
            if host not in _ANY_HOST and not (where.loopback or interface_with(host).name):
                where = where._replace(host=values.address(port.get("listen") or "0.0.0.0:0").host)
            port["listen"] = str(where)
            if kind != old_type:
                port.setdefault("allow", [str(network) for network in PRIVATE_NETWORKS])
        else:
            if not _lets_in(draft.settings["ports"].get(name + AS_SERVER, {}).get("allow"), where):
                raise WouldWeaken(f"`allow` of {name}")
            port["connect"] = str(where)
            for other in draft.sockets(socket_number):
                if "registration" in other:
                    port.setdefault("registration", other["registration"])
        set_flag(port, "enabled", value=True, default=True)

    return Command(f"{'|'.join(protocols)},host,port or OFF", ask=ask, change=change)


def _lets_in(allow: list[str] | None, where: Address) -> bool:
    try:
        return not names_peers(allow) or within(where.host, values.networks(allow))
    except ValueError:  # A host name could resolve to any address.
        return False


def _other_socket(name: str) -> str:
    """Socket B for socket A of a channel, and the other way round."""
    return name.replace("socka", "sockb") if name.startswith("socka") else name.replace("sockb", "socka")


def _refuse_bypass(draft: Draft, name: str, kind: str, where: Address) -> None:
    """Refuse a setting with which this socket would bypass `tls` or `allow` of the channel's other socket."""
    ports, other = draft.settings["ports"], _other_socket(name)
    port = ports.get(name, {"enabled": False})
    is_on = port.get("enabled", True)
    if "tls" in ports.get(other, {}) and "tls" not in port and not is_on:
        raise WouldWeaken(f"`tls` of {other}")
    allow = (ports.get(other + AS_SERVER, {}) | ports.get(other, {})).get("allow")
    has_its_own = "allow" in ports.get(name + AS_SERVER, {}) | port
    if not names_peers(allow) or has_its_own:
        return
    is_open = is_on and not ("connect" in port and _lets_in(allow, values.address(port["connect"])))
    if not is_open and not (kind.endswith("-client") and _lets_in(allow, where)):
        raise WouldWeaken(f"`allow` of {other}")


def _change_protocol(draft: Draft, name: str, kind: str) -> None:
    """Give a socket another type. Its address is left to the caller."""
    port = draft.port(name)
    if port["type"] not in _PROTOCOLS.values():
        raise AtError(ErrorCode.NOT_ALLOWED, f"{name} is not a TCP or UDP port")
    if port.get("tls") is not None:  # The keys of `tls` mean different things on a server and a client.
        raise WouldWeaken(f"`tls` of {name}")
    for ending in _PARKED:
        _exchange_keys(draft.settings["ports"], name, ending, known=PORT_TYPES[kind].model_fields)
    was_client, is_client = port["type"].endswith("-client"), kind.endswith("-client")
    if was_client != is_client and has_network_heartbeat(port):
        port["heartbeat"]["enabled"] = is_client
    if not is_client:
        port.pop("registration", None)
    port["type"] = kind


def _exchange_keys(ports: dict[str, RawTable], name: str, ending: str, known: Collection[str]) -> None:
    """Park the socket's keys that its new type does not have in `known`, and fetch back those that it has."""
    parked_type, address, keys = _PARKED[ending]
    port, parked = ports[name], ports.get(name + ending, {"type": parked_type, "enabled": False})
    if parked["type"] != parked_type or parked.get("enabled", True):
        raise AtError(ErrorCode.NOT_ALLOWED, f"the name {name + ending} is taken")
    for key in keys:
        if key in port and key not in known:
            parked[key] = port.pop(key)
        elif key in parked and key in known:
            port.setdefault(key, parked.pop(key))
    # A disabled port needs an address too, so the parked port keeps the socket's latest.
    if address in port:
        parked[address] = port[address] if address in known else port.pop(address)
    elif address in known and address in parked:
        port[address] = parked[address]
    keeps_host = (
        "listen" not in known and values.address(parked.get("listen", "[::]:0")).host not in _ANY_HOST
    )
    if keeps_host or parked.keys() & keys:
        ports[name + ending] = parked
    else:
        ports.pop(name + ending, None)


def _add_socket(draft: Draft, name: str, socket_number: int, kind: str) -> None:
    """Add a socket, with a route like that of the channel's other one."""
    device, mode = DEVICES[socket_number], "raw" if socket_number == 1 else "frames"
    draft.require_port(device)
    ports, beside = draft.settings["ports"], _other_socket(name)
    port: RawTable = {"type": kind}
    if has_network_heartbeat(ports.get(beside, {})):
        port["heartbeat"] = ports[beside]["heartbeat"] | {"enabled": kind.endswith("-client")}
    routes = draft.named_routes(device, mode)
    model = min(
        routes, key=lambda n: (beside not in routes[n]["between"], not restrictions_of(routes[n])), default=""
    )
    route = routes.get(model, {"between": [name, device], "mode": mode})
    between = [device if port_name == device else name for port_name in route["between"]]
    ports[name] = port
    follow_in_relay(draft, model, draft.add_route(f"{device}-{name}", route | {"between": between}))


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
