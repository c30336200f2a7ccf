import errno
import os
import signal
import subprocess
import sys
import tomllib

import pytest

from sgcan import ProfileError, parse_profile
from sgcan.profile import edit, shipped
from sgcan.profile.store import Conflict, Store
from tools.rig import SERVER, VIRTUAL, profile

OLD = shipped.presets()["sg-transparent"]
NEW = OLD.replace("0x213", "0x321")


@pytest.fixture
def store(tmp_path):
    (tmp_path / "real.toml").write_bytes(OLD.replace("\n", "\r\n").encode())
    (tmp_path / "real.toml").chmod(0o640)
    (tmp_path / "link.toml").symlink_to("real.toml")
    return Store(tmp_path / "link.toml")


def test_an_edit_changes_only_its_value():
    before, after = (parse_profile(text).as_written() for text in (OLD, NEW))
    assert edit.changed(OLD, before, after) == NEW


def test_saving_keeps_mode_link_line_ends_and_the_previous_version(store, tmp_path):
    store.save(NEW, store.read().revision)
    assert store.path.is_symlink()
    assert store.path.read_bytes() == NEW.replace("\n", "\r\n").encode()
    assert (tmp_path / "real.toml.bak").read_text("utf-8") == store.defaults() == OLD
    assert {path.stat().st_mode & 0o777 for path in tmp_path.glob("real*")} == {0o640}


def test_a_bad_profile_is_not_saved(store):
    with pytest.raises(ProfileError):
        store.save("nonsense", None)
    assert store.read().text == OLD


@pytest.mark.parametrize(
    ("old", "added"),
    [
        ((OLD + "#" + "注" * 365_000).encode("gbk"), ""),
        (OLD.replace("\n", "\r\n").encode(), "\n" * 600_000),
    ],
    ids=["GBK", "CRLF"],
)
def test_nothing_is_saved_that_would_grow_too_large_to_load(store, old, added):
    store.path.write_bytes(old)
    text, revision = store.read()
    with pytest.raises(OSError, match="over 1 MB"):
        store.save(text + added, revision)
    assert store.path.read_bytes() == old


def test_a_broken_file_does_not_become_the_defaults(store):
    store.path.write_text("broken")
    store.save(OLD, None)
    store.save(NEW, None)
    assert store.defaults() == OLD


@pytest.mark.parametrize("during", [False, True])
def test_someone_elses_edit_is_not_overwritten(store, monkeypatch, during):
    revision, theirs = store.read().revision, OLD + "# theirs\n"
    if during:
        monkeypatch.setattr(os, "fsync", lambda _: store.path.write_text(theirs, "utf-8"))
    else:
        store.path.write_text(theirs, "utf-8")
    with pytest.raises(Conflict):
        store.save(NEW, revision)
    assert store.read().text == theirs


@pytest.mark.parametrize("step", range(3))
def test_a_full_disk_loses_nothing(store, monkeypatch, tmp_path, step):
    calls = iter(range(9))

    def fsync(_):
        if next(calls) == step:
            raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="full"):
        store.save(NEW, None)
    assert store.read().text == OLD
    assert not list(tmp_path.glob(".*"))


def test_a_kill_loses_nothing(store):
    script = f"""
import os, signal
from sgcan.profile.store import Store
from tools.rig import SERVER, VIRTUAL, profile
replace = os.replace
os.replace = lambda a, b: signal.raise_signal(9) if b.name == "real.toml" else replace(a, b)
Store({str(store.path)!r}).save({NEW!r}, None)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert store.read().text == OLD
    store.save(NEW, None)
    assert store.read().text == NEW


def test_secrets_leave_masked_and_come_back():
    text = shipped.presets()["mqtt-site"].replace('{ env = "SGCAN_MQTT_PASSWORD" }', '"hunter2"')
    shown = edit.without_secrets(text)
    assert "hunter2" not in shown
    assert edit.with_secrets(shown, tomllib.loads(text)) == text
    with pytest.raises(ProfileError, match="masked"):
        edit.with_secrets(shown.replace("ports.broker", "ports.other"), tomllib.loads(text))


LAYOUTS = {
    "split up": shipped.presets()["usr-canet200"],
    "dotted": profile(
        ['a bus mode = "frames"', 'b bus mode = "frames"'],
        "gateway.name = 'x'",
        a=SERVER,
        b=SERVER,
        bus=VIRTUAL,
    ),
    "sub-tables": OLD.replace("filter = {", "# ")
    + "[ports.bus.filter]\nstandard.accept = [1, 2]\n[gateway]\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_key_can_be_added_changed_and_removed(layout):
    text = LAYOUTS[layout]
    before = tomllib.loads(text)
    first, last = next(iter(before["ports"])), list(before["ports"])[-1]
    for change in (
        lambda s: s["ports"].update({"new port": {"type": "pty", "heartbeat": {"text": "x"}}}),
        lambda s: s["ports"].pop(first),
        lambda s: s["ports"][last].update(filter={"standard": {"reject": [3, 4]}}, enabled=True),
        lambda s: s["ports"][last].pop("type"),
        lambda s: s.update(routes={"other": {"mode": "raw"}}, console={"user": "me"}),
    ):
        after = tomllib.loads(text)
        change(after)
        assert tomllib.loads(edit.changed(text, before, after)) == after
