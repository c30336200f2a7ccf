"""A profile saved with a release opens, whole, in every later one."""

import datetime
import json
import tomllib
from pathlib import Path

import pytest

from sgcan import load_profile
from sgcan.profile import describe
from sgcan.profile.load import _Reader
from sgcan.profile.model import VERSION

RELEASED = Path(__file__).with_name("released")
# A file with every key of each format, and the presets of each release, in a folder named for its commit.
FILES = [*(RELEASED / f"{version}.toml" for version in range(1, VERSION + 1)), *RELEASED.glob("*/*.toml")]


@pytest.mark.parametrize("file", sorted(FILES), ids=lambda file: str(file.relative_to(RELEASED)))
def test_every_key_keeps_its_value(file):
    written = tomllib.loads(file.read_text("utf-8").replace("tls = true", "tls = {}"))  # Two ways to say it.
    assert load_profile(file).as_written() | {"version": written["version"]} == written


def keys_in(table):
    for key, value in table.items():
        yield table, key
        yield from keys_in(value) if isinstance(value, dict) else ()


ODD = [True, -1, 0, 2**63, 1e999, "", "\0", "é" * 999, [], [[1], {}], {}, {"~": 1}, datetime.date(2020, 1, 1)]


@pytest.mark.parametrize("odd", ODD, ids=range(len(ODD)))
def test_any_key_with_an_odd_value_is_taken_or_named(odd):
    data = tomllib.loads((RELEASED / f"{VERSION}.toml").read_text())
    for table, key in list(keys_in(data)):
        usual, table[key] = table[key], odd
        reader = _Reader(Path())
        if profile := reader.read(data):
            assert json.dumps(
                [profile.settings(), *describe.summary(profile), *describe.warnings(profile)], default=str
            )
        else:
            assert all(mistake.key and mistake.message for mistake in reader.mistakes) and reader.mistakes
        table[key] = usual
