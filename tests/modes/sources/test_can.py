import pytest

from tests.modes.registers.site import DBC
from tests.modes.sources.site import Site, registers, source


@pytest.fixture
def engine(tmp_path, no_child):
    (tmp_path / "x.dbc").write_text(DBC)
    return lambda keys, *routes: Site(source("ecu", "bus", "can", f'dbc = "{tmp_path}/x.dbc"{keys}'), *routes)


def test_it_has_every_signal_of_its_file(engine):
    plant = engine("")
    plant.hear("100#0F00FFFE3C 101#010207", 1)
    values = plant.values(1)
    assert [values[f"Plain.{name}"] for name in ("Volts", "Amps", "Warmth", "Float")] == [
        1.5,
        -0.2,
        20,
        "short-frame",
    ]
    assert [values["Paged.A"], values["Paged.B"], plant.values(3.1)["Paged.B"]] == ["never-heard", 7, "stale"]
    assert "Faults.Count" not in values


def test_its_keys_hold_for_extended_messages_and_for_entries_with_none_of_their_own(engine):
    entries = [f'address = {n}, signal = "Engine.Speed"{keys}' for n, keys in enumerate(["", ", source = 1"])]
    plant = engine(
        ", j1939 = true, source = 0", registers("ecu", [*entries, "address = 2, can_id = 0x100, length = 2"])
    )
    plant.hear("0CF00400#FFFFFFE02EFFFFFF 18F00401#FFFFFF401FFFFFFF 100#0F00 18FECA00#00FF00000000FFFF", 1)
    assert plant.read(0, 3, 1) == "05DC 03E8 0F00"
    values = plant.values(1)
    assert [values[name] for name in ("Engine.Speed", "Engine.Switch", "Faults.Count")] == [
        1500,
        "not-available",
        0,
    ]
