import json
import re

import pytest

from sgcan import ProfileError
from sgcan.modes import home_assistant
from sgcan.modes.one_port import PortState
from sgcan.modes.publish import PublishMode
from sgcan.ports.network.mqtt_retained import Retained
from tests.modes.sources.site import UP, Site, source

SCALE = source("scale", "line", "text", 'patterns = ["W {weight} {state:text}", "T {tare}"]')
BROKER = 'type = "mqtt", connect = "127.0.0.1:1", publish = "site", status = "site/status"'


def publishing(keys="", port="lan", text=SCALE, broker=BROKER):
    plant = Site(text, f'{port} scale mode = "publish"{keys}', broker=broker)
    (plant.route,) = plant.profile.routes.values()
    topic = plant.route.topic_on(plant.profile.ports[port])
    plant.mode = PublishMode(plant.route, plant.signals["scale"], topic, lambda: "then")
    plant.mode.follow(UP, 0)
    return plant


def test_a_line_each_period_in_which_no_value_is_null():
    plant = publishing()
    plant.say(b'W 12.345 "\xff\n', 0.5)
    (out,) = plant.mode.tick(1)
    assert (
        out.data == b'{"time": "then", "values": {"weight": 12.345, "state": "\\"\\ufffd", "tare": null}}\n'
    )
    assert (out.expires_at, plant.mode.tick(1.9), plant.mode.deadline) == (2, [], 2)
    assert set(json.loads(plant.mode.tick(3)[0].data)["values"].values()) == {None}


def test_on_mqtt_it_has_a_topic_and_only_the_chosen_signals():
    (out,) = publishing(', signals = ["tare"]', "broker").mode.tick(1)
    assert (out.data.topic, out.data) == ("site/scale", b'{"time": "then", "values": {"tare": null}}')


def test_routes_that_share_a_port_take_turns_and_name_their_sources():
    mode = publishing(", period_ms = 60000").mode
    mode.follow(PortState(is_up=True), 5)
    assert mode.deadline is None
    mode.place_on_port = 1, 4
    mode.follow(UP, 10)
    assert (mode.deadline, json.loads(mode.tick(10.25)[0].data)["source"]) == (10.25, "scale")


@pytest.mark.parametrize(
    ("keys", "port", "broker", "message"),
    [
        (', signals = ["wait"]', "lan", BROKER, 'has no signal "wait"'),
        (", signals = []", "lan", BROKER, "name at least one"),
        (", home_assistant = true", "lan", BROKER, "this needs an mqtt port"),
        (", one_way = true", "lan", BROKER, "publish takes no input"),
        ("", "bus", BROKER, "any other for publish"),
        ("", "broker", BROKER.replace("publish", "subscribe"), "add `publish`"),
        ("", "broker", BROKER.replace("/status", "/scale"), "publishes there"),
        ("", "broker", BROKER.replace('status = "site/status', 'subscribe = "site/+'), "would hear itself"),
    ],
)
def test_check_refuses_what_could_not_be_published(keys, port, broker, message):
    with pytest.raises(ProfileError, match=message):
        publishing(keys, port, broker=broker)


ROWS = [  # A name and a unit, and what Home Assistant is told: a unit, a device class and a state class.
    ("L1", "Volts", "V voltage measurement"),
    ("Import", "KWh", "kWh energy total_increasing"),
    ("NetEnergy", "kWh", "kWh energy total"),
    ("Remaining capacity", "Wh", "Wh energy_storage measurement"),
    ("Q", "VAr", "var reactive_power measurement"),
    ("PackSOC", "%", "% battery measurement"),
    ("Socket load", "%", "% - measurement"),
    ("Cell", "degC", "°C temperature measurement"),
    ("Small", "mW", "mW power measurement"),
    ("Count", "", "- - measurement"),
    ("电压", "V", "V voltage measurement"),
    ("电流", "A", "A current measurement"),
    ("a/b #+ '}}{{ 1 }}\\", "rpm", "rpm - measurement"),
]


def every_kind(folder):
    """The discovery messages for those rows, a flag and a text."""
    rows = [f"{name},holding,{n},uint16,{unit}" for n, (name, unit, _) in enumerate(ROWS)]
    rows += ["Alarm,coils,0,,", "Serial,input,0,text:4,"]
    (folder / "m.csv").write_text("\n".join(["name,table,address,type,unit", *rows]), "utf-8")
    plant = publishing(
        ", home_assistant = true", "broker", source("scale", "line", "modbus", f'map = "{folder}/m.csv"')
    )
    found = home_assistant.discovery(plant.route, plant.profile.ports["broker"])
    return {topic: json.loads(payload) for topic, payload in found}


def test_each_signal_is_announced_with_its_unit_class_and_availability(tmp_path, no_child):
    found = every_kind(tmp_path)
    keys = ("unit_of_measurement", "device_class", "state_class")
    told = [" ".join(config.get(key, "-") for key in keys) for config in found.values()]
    assert told == [row[2] for row in ROWS] + ["- - -"] * 2
    assert all(
        re.fullmatch(r"homeassistant/(binary_)?sensor(/[\w-]+){2}/config", topic, re.A) for topic in found
    )
    assert len({config["unique_id"] for config in found.values()}) == len(found)
    alarm = found["homeassistant/binary_sensor/site_scale-44d23894/Alarm/config"]
    assert (alarm["value_template"], alarm["expire_after"]) == ("""{{ value_json['values']["Alarm"] }}""", 4)
    assert [each["topic"] for each in alarm["availability"]] == ["site/scale", "site/status"]


def test_a_withdrawal_is_kept_until_the_broker_has_confirmed_it():
    retained = Retained()

    def sent(confirmed=True):
        found = dict(iter(retained.take, None))
        for number, topic in enumerate(found):
            retained.sent(number, topic)
            if confirmed:
                retained.confirmed(number)
        return found

    retained.set({"a": b"1", "b": b"2", "c": b"3"})
    assert sent() == {"a": b"1", "b": b"2", "c": b"3"}
    retained.set({"b": b"2", "c": b"4"})
    assert sent(confirmed=False) == {"a": b"", "c": b"4"} and not retained.is_settled
    retained.connected()
    assert sent() == {"a": b"", "b": b"2", "c": b"4"} and retained.is_settled
    retained.connected()
    assert sent() == {"b": b"2", "c": b"4"}
