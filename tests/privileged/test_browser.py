import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from sgcan.manage.passwords import hash_of
from tools.rig import SERVER, VIRTUAL, profile, serial

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
ROUTES = ['line bus mode = "transparent", can_id = 0x213', 'lan bus mode = "frames"']
HOSTILE = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=20_000)


@pytest.fixture
def page():
    assert shutil.which("chromium"), "install Debian's chromium"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page, errors = browser.new_page(locale="en-GB"), []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        browser.close()
    assert not errors


@pytest.fixture
def site(run, device, page):
    line = device()
    console = f'[console]\nlisten = "127.0.0.1:0"\npassword_hash = "{hash_of("secret")}"'
    gateway = run(
        profile(ROUTES, console, line=serial(line), bus=VIRTUAL, lan=SERVER, **{f'"{HOSTILE}"': SERVER})
    )
    page.goto(gateway.status()["services"]["console"]["place"])
    for password in ("wrong", "secret"):
        page.fill("[name=user]", "admin")
        page.fill("[name=password]", password)
        page.click("button")
        expect(
            page.get_by_text("All ports are up" if password == "secret" else "Wrong user or password")
        ).to_be_visible()
    return gateway, line


def test_a_new_can_id_shows_in_live_traffic_while_a_client_stays(site, page):
    gateway, line = site
    client = gateway.client("lan")
    page.click("nav >> text=Settings")
    field = page.locator("label", has=page.locator('[name="routes.line-bus.can_id"]'))
    field.locator("input").fill("1234567")
    page.click("text=Save and apply")
    expect(field).to_contain_text("could be hex or decimal")
    field.locator("input").fill("0x321")
    page.click("text=Save and apply")
    expect(page.get_by_text("Saved and running.")).to_be_visible()
    page.click("nav >> text=Traffic")
    expect(page.get_by_text("Live", exact=True)).to_be_visible()
    line.send(b"\x01\x02")
    expect(page.locator(".log")).to_contain_text("321#0102")
    assert client.frames(1) == ["321#0102"]
    page.fill("[name=data]", "7FF#AA")
    page.click("button >> text=Send")
    line.expect("AA")
    page.fill("[type=search]", "7ff#")
    expect(page.locator(".entry")).to_have_count(1)


def test_forms_follow_the_mode_and_export_imports(site, page, tmp_path):
    gateway, _ = site
    page.click("nav >> text=Settings")
    with page.expect_download() as download:
        page.click("text=Export")
    download.value.save_as(tmp_path / "exported.toml")
    assert "argon2" not in (tmp_path / "exported.toml").read_text()
    page.select_option('[name="routes.line-bus.mode"]', "modbus")
    expect(page.locator('[name="routes.line-bus.can_id"]')).to_have_count(0)
    page.click("text=Save and apply")
    expect(page.get_by_text("Saved and running.")).to_be_visible()
    assert gateway.route("line-bus")["mode"] == "modbus"
    page.on("dialog", lambda dialog: dialog.accept())
    page.set_input_files("[type=file]", tmp_path / "exported.toml")
    expect(page.locator('[name="routes.line-bus.can_id"]')).to_have_value("0x213")


def test_in_chinese_on_a_phone_with_names_as_text(site, page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.click("text=中文")
    for link, text in (("设置", "转换模式"), ("报文", "发送测试帧"), ("状态", HOSTILE)):
        page.click(f"nav >> text={link}")
        expect(page.get_by_text(text).first).to_be_visible()
        assert page.evaluate("[document.documentElement.scrollWidth, document.images.length]") == [360, 0]
