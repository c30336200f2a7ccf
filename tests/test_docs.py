import re
import shlex
import tomllib
from pathlib import Path

import pytest

from sgcan import parse_profile
from sgcan.cli import arguments, profiles
from sgcan.contract.drops import Reason
from sgcan.profile import map_file, shipped
from sgcan.signals.maps.options import MapOptions
from sgcan.signals.maps.points import contents_of
from sgcan.signals.maps.tables import Table
from tools import reference
from tools.rig import SERVER, VIRTUAL, client, profile, serial

ROOT = Path(__file__).parents[1]
PARSER = arguments.build()
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for path in (ROOT / "README.md", ROOT / "CHANGELOG.md", *ROOT.glob("docs/*.md"))
}


def anchors(text):
    return {
        re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
        for title in re.findall(r"^#+ (.*)", text, re.M)
    }


@pytest.mark.parametrize("page", PAGES)
def test_a_page_agrees_with_the_code(page):
    text = PAGES[page]
    if "<!-- make docs" in text:
        assert reference.current(text) == text, "run `make docs`"
    for command in re.findall(
        r"^(?:sudo )?sgcan ([^#>&|\n]*)", "".join(re.findall(r"```sh\n(.*?)```", text, re.S)), re.M
    ):
        PARSER.parse_args(shlex.split(command))
    for file, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists()
        assert not anchor or anchor in anchors(target.read_text("utf-8"))


def whole(fragment):
    """A fragment with what it leaves out: a route for each of its ports, or else a line and a server."""
    tables = tomllib.loads(fragment)
    if "version" in tables:
        return fragment
    if "ports" not in tables:
        return profile('lan uart1 mode = "raw"', fragment, lan=SERVER, uart1=serial("/dev/ttyUSB0"))
    for name, port in tables["ports"].items():
        mode = "frames" if port["type"] == "can" else "raw"
        fragment += f'[ports.to-{name}]\ntype = "pty"\nlink = "{name}"\n'
        fragment += f'[routes.{name}]\nbetween = ["to-{name}", "{name}"]\nmode = "{mode}"\n'
    return fragment


def examples():
    """Each TOML block, and each `filter`, `tls` and `options` table in the text, as a whole profile."""
    for page, text in PAGES.items():
        for block in re.findall(r"```toml\n(.*?)```", text, re.S):
            yield page, whole(block)
        mode = "modbus" if page in ("docs/sg-can-mod.md", "docs/modbus.md") else "frames"
        for key, table in re.findall(r"`(filter|tls|options) = (\{.*?\})`", text):
            ports = {"far": client("127.0.0.1:1"), "bus": VIRTUAL.replace("virtual", "pcan")}
            ports["far" if key == "tls" else "bus"] += f", {key} = {table}"
            yield page, profile(f'far bus mode = "{mode}"', **ports)


@pytest.mark.parametrize(("page", "example"), list(examples()), ids=lambda value: value[:24].strip())
def test_an_example_passes_check_with_no_warning(tmp_path, capsys, page, example):
    (tmp_path / "p.toml").write_text(example, "utf-8")
    options = PARSER.parse_args(["check", str(tmp_path / "p.toml")])
    assert (profiles.check(options), capsys.readouterr().err) == (0, "")


def test_an_example_that_names_a_preset_has_its_settings():
    examples = re.findall(r"```toml\n# The preset (\S+)\n(.*?)```", "".join(PAGES.values()), re.S)
    assert examples
    for name, example in examples:
        assert parse_profile(example).settings() == parse_profile(shipped.presets()[name]).settings()


def test_every_page_is_in_the_readme():
    assert [page for page in PAGES if f"({page})" not in PAGES["README.md"]] == ["README.md"]


def test_every_drop_reason_is_explained():
    explained = re.findall(r"^\| `([a-z-]+)` \|", PAGES["docs/troubleshooting.md"], re.M)
    assert sorted(explained) == sorted(Reason)


def test_the_python_example(pytester):
    (example,) = re.findall(r"```python\n(import can\nimport pytest.*?)```", PAGES["docs/python.md"], re.S)
    pytester.makepyfile(example)
    pytester.runpytest_subprocess("-p", "no:xdist").assert_outcomes(passed=1)


def test_the_register_map_example():
    (example,) = re.findall(r"```csv\n(.*?)```", PAGES["docs/register-maps.md"], re.S)
    points, notes, _ = map_file.parse(example.encode(), "meter.csv", MapOptions())
    assert (len(points), contents_of(points)[Table.HOLDING, 0], notes.left_out()) == (5, 2305, [])
