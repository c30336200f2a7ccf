"""Sources on the status page and in the forms."""

import pytest
from playwright.sync_api import expect

from sgcan.profile import shipped
from tests.modes.sources.site import source
from tests.privileged.browser.steps import HOSTILE, card, field, save
from tools.rig import SERVER, VIRTUAL, serial

SOURCES = source(
    "scale",
    "line",
    "text",
    'patterns = ["W {weight}"], stale_ms = 60000, engineering_units = { weight = "kg" }',
)
SOURCES += source("pack", "bus", "can", 'dbc = "preset:inverter.dbc"')
LIMITS = 'message = "Limits", constants = { ChargeAmps = 1, DischargeAmps = 1, Modules = 1 }'
WRITE = f'address = 0, {LIMITS}, signals = ["ChargeVolts"]'
SEND = f'{LIMITS}, period_ms = 100, signals = {{ ChargeVolts = "weight" }}'
ROUTES = [
    'lan scale mode = "registers", read = [{ address = 0, signal = "weight" }]',
    f'lan pack mode = "registers", unit = 2, write = [{{ {WRITE} }}]',
    f'bus scale mode = "cyclic", dbc = "preset:inverter.dbc", send = [{{ {SEND} }}]',
]


@pytest.fixture
def scale(open_site, device):
    line = device()
    return lambda at: (open_site(ROUTES, at, more=SOURCES, lan=SERVER, bus=VIRTUAL, line=serial(line)), line)


def test_the_status_shows_signals_the_last_odd_line_and_what_is_not_sent(scale, page):
    _, line = scale("status")
    expect(page.locator(".banner")).to_contain_text("bus-scale: Limits is not sent")
    expect(page.locator(".node.route").first).to_contain_text("registers ← scale")
    line.send(b"W 50.5\n")
    expect(card(page, "Signals")).to_contain_text("50.5 kg")
    expect(page.locator(".banner")).to_contain_text("All ports are up")
    line.send(f"{HOSTILE}\n".encode())
    expect(card(page, "Signals")).to_contain_text(HOSTILE)
    expect(card(page, "Signals")).not_to_contain_text("50.5")
    expect(card(page, "Drops")).to_contain_text("source scale")


def test_the_forms_edit_a_source_and_its_routes_follow_its_name(scale, page):
    gateway, _ = scale("settings")
    field(page, "sources.scale.patterns").fill("W {weight}\n\\x02T {tare}\n")
    field(page, "sources.scale.engineering_units").fill("weight = g\ntare=g")
    field(page, "sources.scale.poll").fill("P\\r\\n")
    card(page, "lan-pack").get_by_text("address = 0").click()
    card(page, "lan-pack").get_by_text("signal = ChargeVolts").click()
    field(page, "routes.lan-pack.write.[0].signals.[0].scale").fill("0.1")
    field(page, "routes.lan-pack.write.[0].constants").fill("ChargeAmps = 2.5\nDischargeAmps=1\nModules=0x10")
    field(page, "routes.lan-scale.read").click()
    field(page, "routes.lan-scale.read.[1].address").fill("1")
    field(page, "routes.lan-scale.read.[1].value").fill("7")
    expect(page.locator('datalist option[value="weight"]')).to_have_text("kg")
    for old, new in (("scale", "hopper"), ("line", "com1")):
        card(page, old).first.get_by_text("Rename").click()
        page.fill("dialog input", new)
        page.keyboard.press("Enter")
        expect(page.locator("dialog")).to_have_count(0)
    saved = save(page, gateway)
    hopper, (write,) = saved["sources"]["hopper"], saved["routes"]["lan-pack"]["write"]
    assert (hopper["port"], hopper["patterns"], hopper["poll"]) == (
        "com1",
        ["W {weight}", "\\x02T {tare}"],
        "P\r\n",
    )
    assert hopper["engineering_units"] == {"weight": "g", "tare": "g"}
    assert write["signals"] == [{"signal": "ChargeVolts", "scale": 0.1}]
    assert write["constants"] == {"ChargeAmps": 2.5, "DischargeAmps": 1, "Modules": 16}
    assert saved["routes"]["lan-scale"]["between"] == ["lan", "hopper"]
    assert saved["routes"]["lan-scale"]["read"][1] == {"address": 1, "value": 7}


def test_a_first_source_and_its_route_are_added_with_an_uploaded_map(open_site, device, page):
    gateway = open_site([], "settings", lan=SERVER, line=serial(device()))
    for group, name in (("Sources", "meter"), ("Routes", "out")):
        part = page.locator(".group", has=page.get_by_role("heading", name=group, exact=True))
        part.get_by_placeholder("Name").fill(name)
        part.get_by_text("Add", exact=True).click()
    field(page, "sources.meter.protocol").select_option("modbus")
    field(page, "sources.meter.port").select_option("line")
    field(page, "sources.meter.map.upload").set_input_files(shipped.files()["preset:meter.csv"])
    expect(field(page, "sources.meter.map")).to_have_value("meter.csv")
    field(page, "routes.out.mode").select_option("publish")
    card(page, "out").locator(".field .row select").last.select_option("meter")
    field(page, "routes.out.signals").fill("Import energy\nVoltag")
    page.click("text=Save and apply")
    expect(card(page, "out")).to_contain_text('did you mean "Voltage"?')
    field(page, "routes.out.signals").fill("Import energy\nVoltage")
    saved = save(page, gateway)
    assert saved["sources"] == {"meter": {"protocol": "modbus", "port": "line", "map": "meter.csv"}}
    assert saved["routes"]["out"] == {
        "mode": "publish",
        "between": ["lan", "meter"],
        "signals": ["Import energy", "Voltage"],
    }
    for name in ("out", "meter"):
        card(page, name).get_by_text("Remove").click()
    assert not save(page, gateway).get("sources")
