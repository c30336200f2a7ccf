"""The messages by which Home Assistant discovers the signals of a `publish` route."""

import hashlib
import json
import math
import re
from collections.abc import Iterator
from typing import Any

from sgcan.profile.ports import MqttSettings
from sgcan.profile.signal_routes import PublishSettings
from sgcan.signals import units
from sgcan.signals.source import Wanted
from sgcan.version import __version__

# Home Assistant refuses a device class with any other unit. Each has the words that a name must have, if any.
_CLASSES = [
    ("voltage", "V mV kV", ""),
    ("current", "A mA", ""),
    ("power", "W mW kW MW", ""),
    ("apparent_power", "VA kVA", ""),
    ("reactive_power", "var kvar", ""),
    ("energy_storage", "Wh kWh MWh", "capacity|remain|^rest|stored|available|rated|容量|剩余"),
    ("energy", "Wh kWh MWh", ""),
    ("frequency", "Hz kHz", ""),
    ("temperature", "°C °F K", ""),
    ("pressure", "Pa hPa kPa bar mbar psi", ""),
    ("weight", "mg g kg lb oz", ""),
    ("distance", "mm cm m km", ""),
    ("speed", "m/s km/h kn mph", ""),
    ("duration", "ms s min h", ""),
    ("volume_flow_rate", "m³/h L/h L/min", ""),
    ("battery", "%", r"(?<![a-z])soc(?![a-z])|charge"),
    ("humidity", "%", "humid|湿度"),
]
_MAY_FALL = r"(?<![a-z])net(?![a-z])|balance"  # An energy that is no meter's reading.


def discovery(route: PublishSettings, broker: MqttSettings) -> Iterator[tuple[str, bytes]]:
    """The topic and the payload for each signal."""
    state_topic = route.topic_on(broker) or ""
    node = _identifier(state_topic)
    device = {"identifiers": [f"sgcan-{node}"], "name": route.between[1]}
    for signal in route.published:
        value = f"value_json['values'][{json.dumps(signal.name, ensure_ascii=False)}]"
        has_value = {
            "topic": state_topic,
            "value_template": f"{{{{ 'offline' if {value} is none else 'online' }}}}",
        }
        config = {
            "name": signal.name,
            "unique_id": f"sgcan-{node}-{_identifier(signal.name)}",
            "state_topic": state_topic,
            "value_template": f"{{{{ {value} }}}}",
            "availability": [has_value, *([{"topic": broker.status}] if broker.status else [])],
            "availability_mode": "all",
            "expire_after": math.ceil(3 * route.period_ms / 1000) + 1,  # For when sgcan itself has gone.
            "device": device,
            "origin": {"name": "sgcan", "sw_version": __version__},
        }
        component = "binary_sensor" if signal.kind == "flag" else "sensor"
        topic = f"{route.discovery_prefix}/{component}/{node}/{_identifier(signal.name)}/config"
        yield topic, json.dumps(config | _about(signal)).encode()


def _about(signal: Wanted) -> dict[str, Any]:
    if signal.kind != "number":
        return {"payload_on": "1", "payload_off": "0"} if signal.kind == "flag" else {}
    unit = units.usual(signal.unit)
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", signal.name).lower()
    found = next(
        (kind for kind, its, words in _CLASSES if unit in its.split() and re.search(words, name)), None
    )
    state_class = (
        "measurement" if found != "energy" else "total" if re.search(_MAY_FALL, name) else "total_increasing"
    )
    keys = {"unit_of_measurement": unit, "device_class": found, "state_class": state_class}
    return {key: value for key, value in keys.items() if value}


def _identifier(name: str) -> str:
    """It has only the characters that a discovery topic allows, and is different for each name."""
    plain = re.sub(r"[^a-zA-Z0-9_]+", "_", name)[:64]
    return name if plain == name else f"{plain.strip('_')}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
