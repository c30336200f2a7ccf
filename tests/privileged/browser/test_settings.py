"""The settings page loses nothing, and a save makes nothing worse."""

import re
import socket
import tomllib

import pytest
from playwright.sync_api import expect

from sgcan.profile import shipped
from tests.privileged.browser.steps import card, confirm, field, log_in, save
from tools.rig import SERVER, VIRTUAL, free_port

BROKER = 'type = "mqtt", connect = "127.0.0.1:1", publish = "up", user = "me", enabled = false'
BROKER += ', password = "hunter2"'
ROUTES = [
    'net bus mode = "transparent", can_id = 0x213, frame_type = "extended", '
    "filter = { standard = { accept = [1, 9] } }",
    'lan bus mode = "registers", read = [{ address = 0, can_id = 0x181 }]',
]
LINE = 'type = "serial", device = "/dev/ttyNONE", parity = "even", enabled = false'


@pytest.fixture
def gateway(open_site, page):
    gateway = open_site(ROUTES, "settings", net=SERVER, lan=SERVER, bus=VIRTUAL, line=LINE, broker=BROKER)
    expect(field(page, "ports.net.listen")).to_be_visible()
    return gateway


def refused(page, name, why):
    page.click("text=Save and apply")
    expect(page.locator("label", has=field(page, name)).locator(".error")).to_contain_text(why)


def answer_questions(page, *answers):
    """Answers the browser's own questions in turn, and returns the list of their kinds."""
    asked, answers = [], iter(answers)
    page.on("dialog", lambda box: (asked.append(box.type), box.accept() if next(answers) else box.dismiss()))
    return asked


def test_a_save_that_would_kill_something_is_refused_at_the_field(gateway, page, keep):
    text, theirs = gateway.profile.read_text(), keep(socket.create_server(("127.0.0.1", 0)))
    field(page, "ports.net.listen").fill(f"127.0.0.1:{theirs.getsockname()[1]}")
    refused(page, "ports.net.listen", "in use")
    field(page, "ports.net.listen").fill(page.url.split("/")[2])
    refused(page, "ports.net.listen", "“Web console” has")
    field(page, "ports.net.listen").fill("127.0.0.1:0")
    field(page, "ports.broker.connect").fill("127.0.0.1:2")
    refused(page, "ports.broker.password", "type it in")
    assert gateway.profile.read_text() == text
    field(page, "ports.broker.password").fill("typed")
    assert save(page, gateway)["ports"]["broker"]["connect"] == "127.0.0.1:2"
    expect(page.get_by_text("Saved and running.")).to_be_visible()
    field(page, "ports.broker.user").fill("other")
    expect(page.get_by_text("Saved and running.")).to_have_count(0)


def test_a_save_says_what_is_down_and_what_check_warns_of(gateway, page):
    field(page, "ports.line.enabled").check()
    save(page, gateway)
    expect(page.get_by_text("Port line is down: /dev/ttyNONE is not there")).to_be_visible()
    expect(page.get_by_text("Warning: port line is in no route")).to_be_visible()
    expect(page.get_by_text("Saved and running.")).to_have_count(0)


def test_changing_something_and_back_loses_nothing(gateway, page):
    text = gateway.profile.read_text()
    for name, there, back in [
        ("routes.lan-bus.mode", "frames", "registers"),
        ("routes.net-bus.mode", "raw", "transparent"),
        ("ports.line.type", "pty", "serial"),
        ("ports.bus.type", "pty", "can"),
        ("ports.broker.type", "tcp-client", "mqtt"),
    ]:
        field(page, name).select_option(there)
        field(page, name).select_option(back)
    route = card(page, "net-bus")
    for choice in ("lan", "bus"):
        route.locator("select").nth(2).select_option(choice)
    for choice in ("all", "accept"):
        route.locator(".nested select").first.select_option(choice)
    for box in (route.get_by_label("Filter"), page.get_by_label("Web console")):
        box.uncheck()
        box.check()
    for _ in range(2):
        field(page, "routes.net-bus.send_frame_id").click()
    card(page, "bus").get_by_text("Remove").click()
    page.get_by_placeholder("Name").nth(1).fill("bus")
    page.get_by_role("button", name="Add", exact=True).nth(1).click()
    field(page, "ports.bus.type").select_option("can")
    field(page, "ports.bus.interface").fill("virtual")
    field(page, "ports.bus.channel").fill("bus")
    page.click("text=Save and apply")
    expect(page.locator("dialog")).to_contain_text("Nothing changes")
    confirm(page)
    assert gateway.profile.read_text() == text


def test_a_save_first_shows_what_it_will_drop(gateway, page):
    text = gateway.profile.read_text()
    field(page, "routes.lan-bus.mode").select_option("frames")
    page.click("text=Save and apply")
    expect(page.locator("dialog del")).to_contain_text("can_id = 0x181")
    page.click("dialog >> text=Cancel")
    field(page, "routes.lan-bus.mode").select_option("registers")
    expect(page.get_by_text("address = 0, can_id = 0x181")).to_be_visible()
    assert gateway.profile.read_text() == text


def test_moving_the_console_or_switching_it_off_asks_first(gateway, page):
    page.get_by_label("Web console").uncheck()
    page.click("text=Save and apply")
    expect(page.locator("dialog")).to_contain_text("The console is switched off")
    page.click("dialog >> text=Cancel")
    page.get_by_label("Web console").check()
    field(page, "console.listen").fill(address := f"127.0.0.1:{free_port()}")
    page.click("text=Save and apply")
    expect(page.locator("dialog")).to_contain_text(f"The console moves to http://{address}/")
    confirm(page)
    page.click(f"main >> text=http://{address}/")
    log_in(page, "secret", "Log out")


def test_unsaved_edits_are_not_lost_without_a_question(gateway, page):
    asked, can_id = answer_questions(page, False, False, False, True), field(page, "routes.net-bus.can_id")
    can_id.fill("0x321")
    page.click("text=中文")
    page.click("text=English")
    for leave in (lambda: page.click("nav >> text=Status"), lambda: page.click("text=Log out")):
        with page.expect_event("dialog"):
            leave()
    with page.expect_event("dialog"):
        page.evaluate("setTimeout(() => location.reload())")
    expect(can_id).to_have_value("0x321")
    assert page.url.endswith("#settings")
    page.click("nav >> text=Status")
    expect(page.get_by_text("All ports are up")).to_be_visible()
    assert asked == ["confirm", "confirm", "beforeunload", "confirm"]


def test_edits_survive_a_new_login_and_a_conflict(gateway, page):
    field(page, "routes.net-bus.can_id").fill("0x321")
    page.context.clear_cookies()
    expect(page.get_by_text("needs a login")).to_be_visible()
    log_in(page, "secret", "Your edits are back")
    gateway.profile.write_text(gateway.profile.read_text().replace('"even"', '"odd"'))
    page.click("text=Save and apply")
    page.click("dialog >> text=Continue")
    expect(page.locator("dialog ins")).to_contain_text("0x321")
    confirm(page)
    assert "0x321" in gateway.profile.read_text() and '"odd"' in gateway.profile.read_text()


def test_export_restore_and_import_twice(gateway, page, tmp_path):
    text, exported = gateway.profile.read_text(), tmp_path / "exported.toml"
    gateway.profile.with_suffix(".toml.defaults").write_text(f"ports.only = {{ {SERVER} }}")
    with page.expect_download() as download:
        page.click("text=Export")
    download.value.save_as(exported)
    page.click("text=Restore defaults")
    confirm(page)
    assert "hunter2" not in exported.read_text() + gateway.profile.read_text()
    page.set_input_files("[name=import]", exported)
    page.click("dialog >> text=Cancel")
    assert field(page, "import").input_value() == ""  # Or the browser would ignore the same file.
    page.set_input_files("[name=import]", exported)
    page.fill("dialog input", "hunter2")
    page.click("dialog >> text=Continue")
    confirm(page)
    assert tomllib.loads(gateway.profile.read_text()) == tomllib.loads(text)


def test_a_broken_file_can_be_exported_and_restored(gateway, page):
    text = gateway.profile.read_text()
    gateway.profile.write_text(text + "\n[[[")
    page.reload()
    expect(page.get_by_text("has mistakes")).to_be_visible()
    expect(page.get_by_role("button", name="Import")).to_be_enabled()
    with page.expect_download() as download:
        page.click("text=Export")
    exported = download.value.path().read_text()
    assert exported.endswith("[[[") and "0x213" in exported and "hunter2" not in exported
    page.click("text=Restore defaults")
    expect(page.locator("dialog del").last).to_have_text("-[[[")
    confirm(page)
    assert gateway.profile.read_text() == text


def test_routes_follow_a_renamed_port(gateway, page):
    for old, new in [("bus", "CAN 1"), ("net-bus", "bus"), ("broker", "cloud")]:
        card(page, old).first.get_by_text("Rename").click()
        page.fill("dialog input", new)
        page.keyboard.press("Enter")
        expect(page.locator("dialog")).to_have_count(0)
    saved = save(page, gateway)
    assert saved["routes"]["bus"]["between"] == ["net", "CAN 1"] and "cloud" in saved["ports"]
    assert "hunter2" in gateway.profile.read_text()


def test_an_uploaded_dbc_file_offers_its_signals(gateway, page):
    field(page, "routes.lan-bus.dbc.upload").set_input_files(shipped.files()["preset:genset.dbc"])
    expect(field(page, "routes.lan-bus.dbc")).to_have_value("genset.dbc")
    field(page, "routes.lan-bus.read").click()
    expect(page.locator('datalist option[value="Engine.Speed"]')).to_have_text("rpm")
    field(page, "routes.lan-bus.read.[1].address").fill("10")
    field(page, "routes.lan-bus.read.[1].signal").fill("Engine.Speed")
    assert save(page, gateway)["routes"]["lan-bus"]["read"][1] == {"address": 10, "signal": "Engine.Speed"}


def test_a_filters_mode_can_be_unset(gateway, page):
    field(page, "routes.net-bus.filter.mode").select_option("dual")
    page.click("text=Save and apply")
    expect(page.get_by_text("needs both “Code” and “Mask”")).to_be_visible()
    field(page, "routes.net-bus.filter.mode").select_option(label="not set (single)")
    assert "mode" not in save(page, gateway)["routes"]["net-bus"]["filter"]


def test_advice_is_for_the_form(gateway, page):
    for name in ("net", "bus", "line"):
        card(page, name).get_by_text("More").click()
    for name, typed, advice in [
        ("routes.net-bus.can_id", "1234", "write 0x1234 for hex, or 0x4D2 for decimal 1234"),
        ("ports.net.listen", "", "fill this in"),
        ("ports.net.allow", "x", "such as 10.0.0.5, 10.1.0.0/16"),
        ("ports.lan.listen", "x", "such as 127.0.0.1:20001 or [::1]:20001"),
        ("ports.bus.btr", "x", "write hex bytes, two digits each, such as 00 1C"),
        ("ports.bus.options", "x", 'write it as in {"serial": 1234}'),
        ("ports.line.rs485_delay_after_ms", "1", "this needs “RS-485 direction” set to kernel or rts"),
    ]:
        field(page, name).fill(typed)
        refused(page, name, advice)
    tips = page.evaluate("[...document.querySelectorAll('label')].map((each) => each.title)")
    assert len(tips) > 50 and [tip for tip in tips if re.search("[={`]", tip)] == []


def test_a_64_bit_number_is_saved_as_it_was(open_site, page, tmp_path):
    (tmp_path / "m.dbc").write_text('BO_ 1 M: 8 N\n SG_ S : 0|64@1+ (1,0) [0|0] "" N\n')
    entry = '{ address = 0, signal = "M.S", type = "uint64", invalid = [9007199254740993] }'
    route = f'lan bus mode = "registers", dbc = "{tmp_path}/m.dbc", read = [{entry}]'
    gateway = open_site(route, "settings", lan=SERVER, bus=VIRTUAL)
    field(page, "routes.lan-bus.unit").fill("2")
    assert save(page, gateway)["routes"]["lan-bus"]["read"][0]["invalid"] == [9007199254740993]


def test_a_conflict_keeps_their_entries_and_names_what_both_changed(gateway, page):
    field(page, "routes.net-bus.can_id").fill("0x321")
    page.get_by_text("address = 0, can_id = 0x181").click()
    field(page, "routes.lan-bus.read.[0].address").fill("10")
    theirs = gateway.profile.read_text().replace("0x181 }", "0x181 }, { address = 20, can_id = 0x190 }")
    gateway.profile.write_text(theirs.replace("0x213", "0x111"))
    page.click("text=Save and apply")
    page.click("dialog >> text=Continue")
    expect(page.locator("dialog .bad")).to_have_text(
        [re.compile("also changed or removed routes.net-bus.can_id")]
    )
    confirm(page)
    assert gateway.profile.read_text() == theirs.replace("0x213", "0x321").replace(
        "address = 0", "address = 10"
    )


def test_removing_the_consoles_password_asks_first(gateway, page):
    card(page, "Web console").get_by_text("More").click()
    field(page, "console.password_hash").fill("")
    page.click("text=Save and apply")
    expect(page.locator("dialog")).to_contain_text("loses its password")


def test_a_comment_stays_with_its_table(gateway, page):
    a, b = (
        f'\n# About {name}.\n[ports.{name}]\ntype = "tcp-server"\nlisten = "127.0.0.1:0"\n' for name in "ab"
    )
    text = gateway.profile.read_text()
    assert gateway.reload(text + a + b)
    page.reload()
    field(page, "ports.a.max_clients").fill("2")
    save(page, gateway)
    assert gateway.profile.read_text() == text + a + "max_clients = 2\n" + b
    card(page, "a").get_by_text("Remove").click()
    page.click("text=Save and apply")
    page.click("dialog >> text=Confirm")
    expect(page.get_by_text("Warning: port b")).to_be_visible()
    assert gateway.profile.read_text() == text + b
