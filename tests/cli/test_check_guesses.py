"""`sgcan check` names each GUESS that `sgcan learn` or `sgcan sniff` has left in a profile."""

import re
import tomllib
from pathlib import Path

import pytest

from sgcan.cli.main import main

PROFILE = """\
#   GUESS  it could not be found out; check it before you rely on it
[ports.line]
type = "serial"
device = "/dev/# GUESS"
baudrate = 9600  # GUESS
parity = "even"  # found: no GUESS
# stop_bits = ?  # GUESS: a receiver checks only the first
# data_bits = ?  # Write it in, if it matters
# echo = true  # GUESS
[ports.bus]
type = "can"
channel = "can0"
filter.standard = { accept = [1, 2] }  # GUESS: odd
[routes.box]
between = ["line", "bus"]
mode = "frames"  # GUESS"""


@pytest.fixture
def warnings(tmp_path, capsys):
    def check(content, *flags):
        (tmp_path / "p.toml").write_bytes(content)
        assert main(["check", str(tmp_path / "p.toml"), *flags]) == 0
        pattern = r"^warning: .*p.toml:(\d+): (\S+): this is still a GUESS; .*delete that comment$"
        return [(int(line), key) for line, key in re.findall(pattern, capsys.readouterr().err, re.M)]

    return check


@pytest.mark.parametrize("content", [PROFILE.encode(), PROFILE.replace("\n", "\r\n").encode("utf-16")])
@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_each_is_named_by_its_line_and_key(warnings, content, flags):
    assert warnings(content, *flags) == [
        (5, "ports.line.baudrate"),
        (7, "ports.line.stop_bits"),
        (13, "ports.bus.filter.standard"),
        (16, "routes.box.mode"),
    ]


def test_a_learnt_profile_until_its_comments_are_deleted(warnings):
    report = Path(__file__).parents[1] / "tester/learn/reports/stand-in.toml"
    text = tomllib.loads(report.read_text())["profile"]
    assert [key for _, key in warnings(text.encode())] == [
        "ports.line.stop_bits",
        "ports.bus.filter.extended",
    ]
    assert not warnings(re.sub("# GUESS.*", "", text).encode())
