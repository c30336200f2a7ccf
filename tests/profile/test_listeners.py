import tomllib

import pytest

from sgcan import parse_profile
from sgcan.profile import listeners, shipped
from tools.rig import profile

TCP, UDP = 'type = "tcp-server", listen = "{}"'.format, 'type = "udp-server", listen = "{}"'.format
BIND = 'type = "{}-client", connect = "127.0.0.1:1", bind = "0.0.0.0:5"'.format


@pytest.mark.parametrize(
    ("text", "key"),
    [
        (profile(a=TCP("0.0.0.0:8080"), extra="[console]"), "console.listen"),
        (profile(a=TCP("127.0.0.1:5"), b=TCP("0.0.0.0:5")), "ports.b.listen"),
        (profile(a=TCP("[::]:5"), b=TCP("127.0.0.1:5")), "ports.b.listen"),
        (profile(a=TCP("localhost:5"), b=TCP("127.0.0.1:5")), "ports.b.listen"),
        (profile(a=UDP("0.0.0.0:5"), extra='at.listen = "127.0.0.1:5"'), "at.listen"),
        (profile(a=UDP("0.0.0.0:5"), extra='probe = { listen = "0.0.0.0:5", port = "a" }'), "probe.listen"),
        (profile(a=BIND("udp"), b=BIND("udp")), "ports.b.bind"),
        (profile(a=TCP("127.0.0.1:5"), b=BIND("tcp")), "ports.b.bind"),
        (profile(a=BIND("tcp"), b=BIND("tcp")), ""),
        (profile(a=TCP("0.0.0.0:5"), b=UDP("0.0.0.0:5"), c=TCP("[::1]:5")), ""),
        (profile(a=TCP("127.0.0.1:5"), b=TCP("127.0.0.2:5"), c=TCP("0.0.0.0:5") + ", enabled = false"), ""),
        (profile(a=TCP("0.0.0.0:0"), b=TCP("0.0.0.0:0")), ""),
    ],
)
def test_clashes(text, key):
    parse_profile(text)  # A profile that an earlier release ran still loads.
    assert "".join(".".join(each.key) for each in listeners.clashes(tomllib.loads(text), {})) == key


def test_no_preset_has_one():
    assert not [m for text in shipped.presets().values() for m in listeners.clashes(tomllib.loads(text), {})]


def test_check_names_the_line(sgcan, tmp_path):
    (tmp_path / "p.toml").write_text(profile(a=TCP("0.0.0.0:8080"), extra="[console]"))
    done = sgcan("check", tmp_path / "p.toml", status=2)
    assert 'p.toml:2: console.listen: port "a" has 0.0.0.0:8080 too' in done.stderr
