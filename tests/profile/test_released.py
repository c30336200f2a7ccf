"""A profile saved with a release opens, whole, in every later one."""

import tomllib
from pathlib import Path

import pytest

from sgcan import load_profile
from sgcan.profile.model import VERSION


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_every_key_keeps_its_value(version):
    file = Path(__file__).with_name("released") / f"{version}.toml"
    assert load_profile(file).as_written() | {"version": version} == tomllib.loads(file.read_text())
