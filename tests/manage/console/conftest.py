import pytest

from tests.manage.console.site import Web, basic, console_table, site
from tools.rig import SERVER, Gateway, profile


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """Two gateways, with a password and without, since a console's process takes a second to start."""
    gateways = {}

    def get(locked):
        if locked not in gateways:
            file = tmp_path_factory.mktemp("console") / "gateway.toml"
            gateways[locked] = Gateway(file, site(locked), forked=True)
        return gateways[locked]

    yield get
    for status, log in [(gateway.close(), gateway.log) for gateway in gateways.values()]:
        assert status == 0 and "Traceback" not in log, log


@pytest.fixture
def console(shared):
    """A shared gateway, with new ports and routes and with no saved copies of its profile."""

    def reset(locked=True, **ports):
        gateway = shared(locked)
        for copy in gateway.profile.parent.glob("gateway.toml.*"):
            copy.unlink()
        assert gateway.reload(profile(extra=console_table(locked), other=SERVER))
        assert gateway.reload(site(locked, **ports))
        return gateway, Web(gateway, basic() if locked else {})

    return reset


@pytest.fixture
def own_console(run):
    """A gateway for a test that changes the console itself."""

    def start(locked=True, keys=""):
        gateway = run(site(locked, keys))
        return gateway, Web(gateway, basic() if locked else {})

    return start
