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
