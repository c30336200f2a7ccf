"""Checks that a `publish` or `cyclic` route fits its port, its source and the other routes."""

import contextlib
from collections.abc import Hashable, Iterator, Mapping

from sgcan.profile.errors import Key, Mistake, index_in_list
from sgcan.profile.messages import BadEntry
from sgcan.profile.ports import CanSettings, MqttSettings, PortSettings, medium_of
from sgcan.profile.routes import RouteSettings
from sgcan.profile.signal_routes import CyclicSettings, PublishSettings
from sgcan.profile.source_rules import check_names
from sgcan.signals import units

Mistakes = Iterator[Mistake]


def check_route(at: Key, route: PublishSettings | CyclicSettings, port: PortSettings) -> Mistakes:
    for key in route.model_fields_set & {"one_way", "filter"}:
        yield Mistake((*at, key), f"{route.mode} takes no input; remove this key")
    if isinstance(route, PublishSettings):
        yield from _check_publish(at, route, port)
    else:
        yield from _check_cyclic(at, route, port)


def _check_publish(at: Key, route: PublishSettings, port: PortSettings) -> Mistakes:
    yield from check_names((((*at, "signals"), name) for name in route.signals or ()), route.source)
    if route.signals == ():
        yield Mistake((*at, "signals"), "name at least one, or remove this key to publish all")
    if "discovery_prefix" in route.model_fields_set and not route.home_assistant:
        yield Mistake((*at, "discovery_prefix"), "this needs home_assistant = true")
    if not isinstance(port, MqttSettings):
        if route.home_assistant:
            yield Mistake((*at, "home_assistant"), "this needs an mqtt port")
        return
    from paho.mqtt.client import topic_matches_sub

    topic, name = route.topic_on(port), route.between[0]
    if not topic:
        yield Mistake(("ports", name), f'add `publish`, which begins the topic of route "{at[-1]}"')
    elif {"+", "#"} & set(topic + route.discovery_prefix):
        yield Mistake(at, "a topic cannot have + or #; remove them from the source's name and the prefix")
    elif topic == port.status:
        yield Mistake(
            ("ports", name, "status"), f'route "{at[-1]}" publishes there; give it a topic of its own'
        )
    elif port.subscribe and topic_matches_sub(port.topic_filter, topic):
        yield Mistake(
            ("ports", name, "subscribe"), f"matches {topic}, so the port would hear itself; narrow it"
        )


def _check_cyclic(at: Key, route: CyclicSettings, bus: PortSettings) -> Mistakes:
    if isinstance(bus, CanSettings) and bus.listen_only:
        yield Mistake(
            (*at, "between"), f'port "{route.between[0]}" is `listen_only`, so nothing would be sent'
        )
    if not route.send:
        yield Mistake((*at, "send"), "add an entry for each message")
    entries = {(*at, "send", index_in_list(n)): entry for n, entry in enumerate(route.send)}
    names = [((*key, "signals"), name) for key, entry in entries.items() for name in entry.signals.values()]
    yield from check_names(names, route.source)
    for key, name in names:
        if name in route.source.signals and route.source.signals[name].kind == "text":
            yield Mistake(key, f"{name} is text, and a CAN signal holds a number")
    for key, entry in entries.items():
        try:
            route.encoder_of(entry)
        except BadEntry as bad:
            yield Mistake((*key, bad.key), str(bad))


def check_clashes(routes: Mapping[str, RouteSettings], ports: Mapping[str, PortSettings]) -> Mistakes:
    """A topic or a message that has two contents in turn is wrong half of the time."""
    owners: dict[Hashable, Key] = {}
    for name, route in routes.items():
        for key, what, claim in _claims(("routes", name), route, ports[route.ports[0]]):
            if (owner := owners.setdefault(claim, key)) != key:
                yield Mistake(key, f'route "{owner[1]}" sends {what} already; keep only one')


def _claims(at: Key, route: RouteSettings, port: PortSettings) -> Iterator[tuple[Key, str, Hashable]]:
    if isinstance(route, PublishSettings) and (topic := route.topic_on(port)):
        yield (*at, "between"), f"on {topic}", (port.address, topic)
    if not isinstance(route, CyclicSettings):
        return
    for number, entry in enumerate(route.send):
        with contextlib.suppress(BadEntry):
            message, selector = (encoder := route.encoder_of(entry)).message, encoder.multiplexer_bits
            claim = medium_of(port), message.can_id, message.extended, selector
            yield (*at, "send", index_in_list(number)), message.name, claim


def warnings(route: CyclicSettings) -> Iterator[str]:
    yield from route.dbc.warnings
    for entry in route.send:
        for slot, name in zip(route.encoder_of(entry).slots, entry.signals.values(), strict=True):
            ours, theirs = route.source.signals[name].unit, slot.described.unit
            if ours and theirs and units.usual(ours) != units.usual(theirs):
                yield f"{name} is in {ours}, and {slot.described.name} in {theirs}; it is not converted"
            if not slot.described.limits and slot.signal.bits > 1:
                yield f"{slot.described.name} has no range in the DBC file, so any value that fits is sent"
