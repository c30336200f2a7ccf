"""Keeps an AT command from bypassing `one_way` or `read_only` with another route to the same device."""

import copy
from collections.abc import Iterator
from dataclasses import replace

from sgcan.manage.at.draft import DEVICES, Draft, WouldWeaken
from sgcan.manage.at.routes import stop_relay
from sgcan.profile.edit import RawTable

Direction = tuple[str, str]  # "into" or "out of", and a port.


def refuse_opened_directions(before: Draft, after: Draft) -> None:
    """Raise WouldWeaken if the command lets data into or out of a device where a route forbids that.

    A direction that some other route already had open may stay open.
    """
    # `AT+CANTURNKING=ON` closes directions only until `OFF`, so those count as open.
    was, will_be = _without_relay(before), _without_relay(after)
    opened = (
        (_open_directions(after.settings) | _open_directions(will_be))
        - _open_directions(before.settings)
        - _open_directions(was)
    )
    for name, route in was["routes"].items():
        for direction, port in opened & _closed_by(route):
            if port in DEVICES.values():
                key = "one_way" if route.get("one_way") else "read_only"
                raise WouldWeaken(f"`{key}` of route {name}, by opening another way {direction} {port}")


def _without_relay(draft: Draft) -> RawTable:
    undone = replace(draft, settings=copy.deepcopy(draft.settings))
    stop_relay(undone)
    return undone.settings


def _closed_by(route: RawTable) -> set[Direction]:
    first, second = route["between"]
    if route.get("one_way"):
        return {("into", first), ("out of", second)}
    return {("into", second)} if route.get("read_only") else set()


def _open_directions(settings: RawTable) -> set[Direction]:
    return {each for route in _active_routes(settings) for each in _all_directions(route) - _closed_by(route)}


def _all_directions(route: RawTable) -> set[Direction]:
    return {(direction, port) for direction in ("into", "out of") for port in route["between"]}


def _active_routes(settings: RawTable) -> Iterator[RawTable]:
    ends = settings["ports"] | settings.get("sources", {})
    for route in settings["routes"].values():
        if all(table.get("enabled", True) for table in (route, *(ends[name] for name in route["between"]))):
            yield route
