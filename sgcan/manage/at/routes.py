"""AT commands for the routes between the UART and the CAN channels."""

from collections.abc import Sequence

from sgcan.manage.at.draft import (
    Command,
    Draft,
    set_flag,
    word,
)
from sgcan.profile.edit import RawTable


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
        routes = draft.named_routes("uart1", "frames")
        for route in routes.values():
            route["enabled"] = False
        for relay_route in _relays(draft):  # Switching the relay off must not undo this command.
            if "switched_off" in relay_route:
                relay_route["switched_off"] = [n for n in relay_route["switched_off"] if n not in routes]
        if choice == "off":
            return
        draft.require_port(choice)
        if not routes:
            draft.add_route("can2u", {"between": ["uart1", choice], "mode": "frames", "enabled": True})
            return
        route = min(routes.values(), key=lambda route: choice not in route["between"])
        route.update(between=[name if name == "uart1" else choice for name in route["between"]], enabled=True)

    return Command("OFF|CAN1|CAN2 (ON is CAN1)", ask=ask, change=change)


def _relays(draft: Draft) -> list[RawTable]:
    return [route for route in draft.routes("can1", "relay") if "can2" in route["between"]]


def _bus_routes(draft: Draft) -> dict[str, RawTable]:
    return draft.named_routes("can1", "frames") | draft.named_routes("can2", "frames")


def relay() -> Command:
    """`CANTURNKING`: whether frames are relayed between the two CAN ports."""

    def change(draft: Draft, choice: str) -> None:
        on = word(choice, "ON", "OFF") == "ON"
        if on != bool(_enabled(_relays(draft))):
            (_start_relay if on else stop_relay)(draft)

    return Command("ON|OFF", ask=lambda draft: ["ON" if _enabled(_relays(draft)) else "OFF"], change=change)


def _start_relay(draft: Draft) -> None:
    """As on the box, relaying stops the CAN ports' other routes, and what the UART sends to the network."""
    draft.require_port("can1")
    draft.require_port("can2")
    if not _relays(draft):
        draft.add_route("relay", {"between": ["can1", "can2"], "mode": "relay"})
    switched_off = [name for name, route in _bus_routes(draft).items() if route.get("enabled", True)]
    made_one_way = []
    for name, route in draft.named_routes("uart1", "raw").items():
        if not route.get("one_way"):
            route.update(between=sorted(route["between"], key=lambda port: port == "uart1"), one_way=True)
            made_one_way.append(name)
        elif route["between"][0] == "uart1" and route.get("enabled", True):
            switched_off.append(name)
    for name in switched_off:
        draft.settings["routes"][name]["enabled"] = False
    for route in _relays(draft):
        set_flag(route, "enabled", value=True, default=True)
        route.update(switched_off=switched_off, made_one_way=made_one_way)


def stop_relay(draft: Draft) -> None:
    """Switch the relay off, and undo just what switching it on did."""
    routes = draft.settings["routes"]
    for route in _enabled(_relays(draft)):
        switched_off = route.get("switched_off")
        if switched_off is None:  # No AT command started this relay, so do what the box does.
            buses = _bus_routes(draft)
            to_network = [name for name, other in buses.items() if "uart1" not in other["between"]]
            switched_off = [] if _enabled(list(buses.values())) else to_network
        for name in routes.keys() & switched_off:
            routes[name]["enabled"] = True
        for name in routes.keys() & route.get("made_one_way", ()):
            routes[name]["one_way"] = False
        route.update(enabled=False, switched_off=None, made_one_way=None)


def follow_in_relay(draft: Draft, original: str, copy: str) -> None:
    """Have `stop_relay` treat a route's copy as it treats the original."""
    for route in _relays(draft):
        for key in ("switched_off", "made_one_way"):
            if original in route.get(key, ()):
                route[key] = [*route[key], copy]
