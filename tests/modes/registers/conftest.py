import pytest

from tests.modes.registers.site import DBC, Site, route


@pytest.fixture
def site(tmp_path, no_child):
    """Starts a route with these read entries, and a DBC file of this text."""

    def start(*entries, text=DBC, keys="", write=()):
        (tmp_path / "x.dbc").write_text(text, "utf-8")
        return Site(route(entries, write, keys=f', dbc = "{tmp_path}/x.dbc"{keys}'))

    return start
