import pytest

from sgcan import ProfileError
from sgcan.contract.events import Send
from sgcan.modes.cyclic import CyclicMode
from sgcan.modes.one_port import PortState
from sgcan.profile import describe
from tests.modes.registers.test_messages import DBC
from tests.modes.sources.site import UP, Site, source
from tools.rig import texts

BMS = source(
    "bms", "line", "text", 'patterns = ["V {volts} {amps}", "SOC {soc} {note:text}"], stale_ms = 1500'
)
LIMITS = (
    'message = "Limits", period_ms = 1000, constants = { Modules = 1, DischargeAmps = 0 }, '
    'signals = { ChargeVolts = "volts", ChargeAmps = "amps" }'
)
STATE = (
    'message = "State", period_ms = 400, constants = { Volts = 0, Amps = 0, Alarm = 0, Checksum = 0 }, '
    'signals = { Charge = "soc" }, counter = "Counter"'
)


class Inverter(Site):
    def __init__(self, *entries, text=BMS, between="bus bms", dbc="preset:inverter.dbc"):
        send = ", ".join(f"{{ {entry} }}" for entry in entries)
        super().__init__(text, f'{between} mode = "cyclic", dbc = "{dbc}", send = [{send}]')
        self.mode = CyclicMode(self.profile.routes["bus-bms"], self.signals["bms"])
        self.mode.follow(UP, 1)

    def sent(self, until):
        frames = []
        while self.mode.deadline is not None and self.mode.deadline <= until:
            for event in self.mode.tick(self.mode.deadline):
                self._said([("", "bus\n", event)])
                frames += texts(event.data) if isinstance(event, Send) else []
        return frames


pytestmark = pytest.mark.usefixtures("no_child")


def test_a_message_repeats_until_a_value_is_stale_and_no_frame_outlives_that():
    plant = Inverter(LIMITS)
    plant.say(b"V 56.8 50\n", 0.9)
    assert plant.sent(1) == ["610#3802F40100000100"] and plant.last_frames.expires_at == 2
    assert plant.sent(5) == ["610#3802F40100000100"] and plant.last_frames.expires_at == 2.4
    assert plant.warnings == ["Limits is not sent, since volts has no value: it is older than `stale_ms`"]
    assert plant.drops == {"no-value": 3} and plant.mode.status()["messages"][0]["state"] == "stale"
    plant.say(b"V 50 1\n", 5.5)
    assert plant.sent(6) == ["610#F4010A0000000100"] and plant.mode.status()["messages"][0]["state"] == "ok"


@pytest.mark.parametrize("line", [b"V 58.5 50", b"V 39.9 50", b"V 56 -0.1", b"V 6610.4 50"])
def test_a_value_outside_its_range_is_neither_clamped_nor_wrapped(line):
    plant = Inverter(LIMITS, STATE)
    plant.say(line + b"\nSOC 76 x\n", 1)
    assert plant.sent(1) == ["611#000000004C000000"] and plant.drops == {"out-of-range": 1}


def test_the_ends_of_a_range_fit():
    plant = Inverter(LIMITS)
    plant.say(b"V 58.4 200\n", 1)
    assert plant.sent(1) == ["610#4802D00700000100"]


def test_the_counter_counts_only_frames_that_are_sent():
    plant = Inverter(STATE)
    assert (plant.sent(1.5), plant.warnings) == ([], [])
    plant.say(b"SOC 1 x\n", 1.5)
    assert [frame[-4:-2] for frame in plant.sent(2.7)] == ["00", "01", "02"]


def test_nothing_is_made_up_for_after_an_outage_or_a_late_timer():
    plant = Inverter(STATE)
    plant.mode.follow(PortState(), 1)
    assert plant.sent(9) == [] and plant.mode.status()["messages"][0]["state"] == "port-down"
    plant.say(b"SOC 1 x\n", 9)
    plant.mode.follow(UP, 9)
    assert (len(plant.mode.tick(10)), plant.mode.deadline) == (1, 10.4)


@pytest.mark.parametrize(
    ("entry", "between", "message"),
    [
        (
            LIMITS.replace(", DischargeAmps = 0", ""),
            "bus bms",
            "add DischargeAmps to `signals` or `constants`",
        ),
        (LIMITS.replace('"volts"', '"volt"'), "bus bms", 'no signal "volt"; did you mean "volts"'),
        (LIMITS.replace('"volts"', '"note"'), "bus bms", "note is text"),
        (LIMITS.replace("period_ms = 1000, ", ""), "bus bms", "period_ms: missing"),
        (LIMITS, "lan bms", "name a CAN port first"),
        (LIMITS, "bus bus2", "cyclic needs a source second"),
    ],
)
def test_check_refuses_what_could_not_be_sent(entry, between, message):
    with pytest.raises(ProfileError, match=message):
        Inverter(entry, between=between)


def test_check_warns_of_another_unit_but_not_of_another_spelling():
    plant = Inverter(
        LIMITS, text=BMS.replace(" }", ', engineering_units = { volts = "Volt", amps = "mA" } }')
    )
    assert [text for text in describe.warnings(plant.profile) if "route bus-bms" in text] == [
        "route bus-bms: amps is in mA, and Limits.ChargeAmps in A; it is not converted"
    ]


def test_a_message_has_one_entry_unless_its_id_or_multiplexer_differs(tmp_path):
    with pytest.raises(ProfileError, match=r"send\[1\]: route .bus-bms. sends Limits already"):
        Inverter(LIMITS, LIMITS.replace("Modules = 1", "Modules = 2"))
    assert len(Inverter(LIMITS, f"{LIMITS}, can_id = 0x620").mode.status()["messages"]) == 2
    (tmp_path / "x.dbc").write_text(DBC)
    entry = (
        'message = "Paged", period_ms = 9, constants = {{ Page = {}, Count = 0 }}, signals = {{ {} = "soc" }}'
    )
    plant = Inverter(entry.format(0, "A"), entry.format(1, "B"), dbc=tmp_path / "x.dbc")
    assert "Paged.B has no range in the DBC file" in [*describe.warnings(plant.profile)][-1]
