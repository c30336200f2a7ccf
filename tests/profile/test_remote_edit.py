"""What a remote edit may name. {in} is the profile's folder, and {out} another."""

import tomllib

import pytest

from sgcan import ProfileError
from sgcan.profile import edit, remote_edit
from sgcan.profile.store import Store
from tools.rig import SERVER, profile

MQTT = 'type = "mqtt", connect = "127.0.0.1:1", publish = "up", user = "me"'
SERIAL, PTY, CAN = 'type = "serial"', 'type = "pty"', 'type = "can"'
CANET = f'{CAN}, interface = "canet", channel = "tcp://127.0.0.1:1"'

ALLOWED = [
    f'{SERIAL}, device = "/dev/ttyUSB9"',
    f'{SERIAL}, device = "/dev/serial/by-id/usb-not-plugged-in"',
    f'{SERIAL}, device = "{{out}}/to-a-device"',
    f'{SERIAL}, device = "rfc2217://127.0.0.1:1"',
    f'{SERIAL}, device = "spy:///dev/ttyUSB0?file={{in}}/logs/spy.txt"',
    f'{PTY}, link = "{{in}}/tty"',
    f'{MQTT}, password = "text"',
    f'{MQTT}, password = {{ file = "secret" }}, tls = {{ ca = "{{in}}/ca.pem" }}',
    f'{CAN}, interface = "slcan", channel = "/dev/ttyACM0@115200", options = {{ sleep_after_open = 0 }}',
    f'{CAN}, interface = "gs_usb", channel = 0, options = {{ usb_socket = "1-1.2", token = "a/b" }}',
    f'{CANET}, options = {{ bind = "127.0.0.1:0", tls = {{ ca = "{{in}}/ca.pem", verify = true }} }}',
]
REFUSED = [
    f'{SERIAL}, device = "spy:///dev/ttyUSB0?file={{out}}/victim"',
    f'{SERIAL}, device = "SPY:///dev/ttyUSB0?raw&%66ile={{in}}%2f..%2fout%2fvictim"',
    f'{SERIAL}, device = "spy:///dev/ttyUSB0?file=relative-to-the-current-folder"',
    f'{SERIAL}, device = "spy:///dev/ttyUSB0?file={{in}}/gateway.conf"',
    f'{SERIAL}, device = "spy:///dev/ttyUSB0?file={{in}}/gateway.conf.defaults"',
    f'{SERIAL}, device = "spy:///dev/ttyUSB0?file=/dev/shm/victim", enabled = false',
    f'{SERIAL}, device = "spy://[?file=x"',
    f'{SERIAL}, device = "alt://{{out}}/victim?class=PosixPollSerial"',
    f'{SERIAL}, device = "other://thing"',
    f'{SERIAL}, device = "{{out}}/victim"',
    f'{SERIAL}, device = "/dev/../{{out}}/victim"',
    f'{SERIAL}, device = "/dev/shm/victim"',
    f'{PTY}, link = "{{out}}/to-a-device"',
    f'{PTY}, link = "{{in}}/way-out/tty"',
    f'{PTY}, link = "{{in}}/gateway.conf"',
    f'{PTY}, link = "/dev/ttyV0"',
    f'{MQTT}, password = {{ file = "{{out}}/victim" }}',
    f'{MQTT}, password = {{ file = "../out/victim" }}',
    f'{MQTT}, password = {{ file = "way-out/victim" }}',
    f'{MQTT}, password = {{ file = "{{in}}-not/victim" }}',
    f'{MQTT}, password = {{ file = "gateway.conf.bak" }}',
    f'{MQTT}, password = {{ file = "/dev/zero" }}',
    f'{MQTT}, password = {{ env = "HOME" }}',
    f'{MQTT}, tls = {{ cert = "cert.pem", key = "{{out}}/victim" }}',
    f'{SERVER}, tls = {{ cert = "{{out}}/victim" }}',
    f'{CAN}, interface = " SLCAN", channel = "spy:///dev/ttyACM0?file={{out}}/victim@9600"',
    f'{CAN}, interface = "serial", channel = "spy:///dev/ttyACM0?file={{out}}/victim"',
    f'{CAN}, interface = "slcan", channel = "/dev/tty\\u0000"',
    f'{CAN}, interface = "usb2can", channel = "1", options = {{ dll = "{{in}}/code.so" }}',
    f'{CANET}, options = {{ tls = {{ ca = "ca.pem" }} }}',
    f'{CANET}, options = {{ anything = [{{ deep = "{{out}}/victim" }}] }}',
]


@pytest.fixture
def save(tmp_path):
    inside, outside = tmp_path / "in", tmp_path / "out"
    inside.mkdir()
    outside.mkdir()
    (outside / "victim").touch()
    (outside / "to-a-device").symlink_to("/dev/null")
    (inside / "way-out").symlink_to(outside)

    def check(new, old="", allow_any_path=False):
        new, old = (text.replace("{in}", str(inside)).replace("{out}", str(outside)) for text in (new, old))
        try:
            remote_edit.check(new, Store(inside / "gateway.conf"), [tomllib.loads(old)], allow_any_path)
        except ProfileError as error:
            return str(error)

    return check


@pytest.mark.parametrize("port", ALLOWED)
def test_devices_and_the_profiles_folder_are_allowed(save, port):
    assert save(profile(a=port)) is None


@pytest.mark.parametrize("port", REFUSED)
def test_the_rest_is_refused_unless_that_key_has_it_or_the_limit_is_lifted(save, port):
    text = profile(a=port)
    assert "in a remote edit" in save(text)
    assert "in a remote edit" in save(text, old=profile(b=port))
    assert save(text, old=text) is None
    assert save(text + "gateway.allow_any_path = true", allow_any_path=True) is None


def test_a_harmless_name_cannot_be_made_harmful_in_a_second_step(save):
    text = profile(a=f'{CAN}, interface = "virtual", channel = "spy:///dev/null?file={{out}}/victim"')
    assert save(text) is None
    assert "profile:1: ports.a.channel: in a remote edit" in save(text.replace("virtual", "slcan"), old=text)


def test_the_consoles_own_files(save):
    text = profile(a=SERVER) + 'console.password_hash = { file = "{out}/victim" }'
    assert "console.password_hash.file: in a remote edit" in save(text)


@pytest.mark.parametrize("allow_any_path", [False, True])
def test_only_the_file_changes_the_limit(save, allow_any_path):
    text = profile(a=SERVER) + f'gateway.allow_any_path = "{not allow_any_path}"'
    assert "only in the file" in save(text, allow_any_path=allow_any_path)


@pytest.mark.parametrize("folder", ["{out}", "/var/lib/sgcan", "../out", "way-out/new", ".", "a/../.."])
def test_the_recorders_folder(save, folder):
    text = profile(a=SERVER) + f'record.folder = "{folder}"\n'
    assert "record.folder: in a remote edit" in save(text)
    assert save(text + "record.keep_days = 2", old=text) is None
    assert save(text.replace(f'"{folder}"', '"recordings"'), old=text) is None


def test_the_recorded_ports_follow_a_new_name():
    text = profile(a=SERVER, b=SERVER) + 'record = { folder = "a", ports = ["a", "b"] }'
    assert tomllib.loads(edit.renamed(text, {"ports": {"a": "c"}}))["record"] == {
        "folder": "a",
        "ports": ["c", "b"],
    }
