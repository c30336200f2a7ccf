"""What a user does on the console's pages."""

from playwright.sync_api import expect

from sgcan.profile.load import load_profile

HOSTILE = "<img src=x onerror=alert(1)>"


def log_in(page, password, answer):
    page.fill("[name=user]", "admin")
    page.fill("[name=password]", password)
    page.click("button")
    expect(page.get_by_text(answer)).to_be_visible()


def field(page, name):
    return page.locator(f'[name="{name}"]')


def card(page, title):
    return page.locator("section", has=page.get_by_role("heading", name=title, exact=True))


def confirm(page):
    page.click("dialog >> text=Confirm")
    expect(page.locator(".notice.good")).to_contain_text("Saved")


def save(page, gateway):
    page.click("text=Save and apply")
    confirm(page)
    return load_profile(gateway.profile).as_written()


def unfold(page):
    page.wait_for_selector("details")
    page.evaluate("document.querySelectorAll('details').forEach((each) => (each.open = true))")
