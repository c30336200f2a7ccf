"""The web console in Debian's Chromium."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from sgcan.manage.passwords import hash_of
from tests.privileged.browser.steps import HOSTILE, log_in
from tools.rig import SERVER, VIRTUAL, free_port, profile, serial

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
ROUTES = ['line bus mode = "transparent", can_id = 0x213', 'lan bus mode = "frames"']
expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def browser():
    assert shutil.which("chromium"), "install Debian's chromium"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)


@pytest.fixture
def page(browser):
    """A page with cookies and storage of its own. Its scripts must raise no error."""
    page, errors = browser.new_page(locale="en-GB"), []
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    page.close()
    assert not errors


@pytest.fixture
def login_page(run, device, page):
    line = device()
    console = f'[console]\nlisten = "127.0.0.1:0"\npassword_hash = "{hash_of("secret")}"'
    gateway = run(
        profile(ROUTES, console, line=serial(line), bus=VIRTUAL, lan=SERVER, **{f'"{HOSTILE}"': SERVER})
    )
    page.goto(gateway.status()["services"]["console"]["place"])
    return gateway, line


@pytest.fixture
def site(login_page, page):
    """The gateway and its serial device, with the console's status open in `page`."""
    log_in(page, "secret", "All ports are up")
    return login_page


@pytest.fixture
def open_site(run, page):
    """Starts a gateway whose console keeps its port, and logs in at one of its pages."""

    def start(routes, at="status", locked=True, more="", **ports):
        console = (
            f'[console]\nlisten = "127.0.0.1:{free_port()}"\n'
            + f'password_hash = "{hash_of("secret")}"' * locked
        )
        gateway = run(profile(routes, more + console, **ports))
        page.goto(f"{gateway.status()['services']['console']['place']}#{at}")
        if locked:
            log_in(page, "secret", "Log out")
        return gateway

    return start
